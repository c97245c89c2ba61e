"""An ensemble in netCDF files, and its analysis in copies of them."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.discovery import Structure
from coupledda.state.ensemble import ALL
from coupledda.state.file_store import FileStore
from coupledda.state.maps import MapFile, MapVariable
from coupledda.state.members import below, common_folder
from coupledda.state.netcdf import NETCDF_LOCK, NetcdfFile
from coupledda.state.scratch import Scratch
from coupledda.state.store import MEMBER, Index, Variable
from coupledda.state.stored import BoxSink, StoredEnsemble


class FileEnsemble(StoredEnsemble):
    """The members of some files. Any thread may read it."""

    def __init__(
        self, structure: Structure, state: FileStore, grid: FileStore | None, scratch: Scratch
    ) -> None:
        super().__init__(structure, state, grid)
        self.state, self.grid_files, self._scratch = state, grid, scratch
        self._files = state.all_files() + (grid.all_files() if grid else [])
        self.paths = tuple(file.path for file in self._files)

    @property
    def readers_per_keeper(self) -> float:
        return max(1, len(self.state.team) / min(files.size for files in self.state.files.values()))

    @property
    def separate_members(self) -> bool:
        """Whether each member has files of its own."""
        return self.structure.axes.member == MEMBER

    def sink(self, folder: Path, names: Iterable[str], members: slice = ALL) -> "FileSink":
        """Collective. Copy the files of `members` into `folder`, to receive their analysis of `names`."""
        return FileSink(self, folder, names, members)

    def map_file(self, path: Path, variables: Mapping[str, MapVariable]) -> MapFile:
        return MapFile(path, self, variables)

    def close(self) -> None:
        """Give up file handles and temporary space. Reading again takes them anew."""
        with NETCDF_LOCK:
            for file in self._files:
                file.close()
            self._scratch.close()


class FileSink(BoxSink):
    """Updates copies of the background's files, so that all that is not analysed stays as it is."""

    def __init__(self, background: FileEnsemble, folder: Path, names: Iterable[str], members: slice) -> None:
        super().__init__(background, names, members)
        self._background, state = background, background.state
        for name in state.repeated.intersection(self._targets):
            raise InputError(
                f'.background: "{name}" is in more than one file of each member of {state.source}. '
                "Narrow the pattern to the file that the model restarts from."
            )
        self._folder, self._root = folder, common_folder([file.path for file in state.all_files()])
        self._scratch = Scratch(folder)
        self._copies = self._open_copies(self._scratch, writable=True)
        chosen = members if background.separate_members else ...
        wanted = {file for files in state.files.values() for file in files[chosen].flat}
        for number, (file, copy) in enumerate(zip(state.all_files(), self._copies.all_files(), strict=True)):
            if file in wanted and self._copies.kept.is_own(number):
                copy.path.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file.path, copy.path)
        state.ranks.barrier()

    def _open_copies(self, scratch: Scratch, writable: bool) -> FileStore:
        return self._background.state.swapped(
            lambda file: NetcdfFile(
                self._folder / below(file.path, self._root), scratch, file.variables, writable
            )
        )

    def _update(self, variable: Variable, index: Index, values: Array) -> int:
        return self._copies.update(variable, index, values)

    def close(self) -> FileEnsemble:
        """Collective."""
        background, ranks = self._background, self._copies.ranks
        self._copies.kept.close()
        for file in self._copies.all_files():
            file.close()
        self._scratch.close()
        self._warn_of_clipping(ranks)
        scratch = Scratch()
        analysis = self._open_copies(scratch, writable=False)
        return FileEnsemble(background.structure, analysis, background.grid_files, scratch)
