"""Model files beside a component's own, which are described as those are unless they say otherwise."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

from pydantic import ValidatorFunctionWrapHandler, model_validator

from coupledda.base.errors import InputError
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.components.layouts import find_layout
from coupledda.coupling.component import Component
from coupledda.localization.geometry import Sphere
from coupledda.state.files import FileEnsemble
from coupledda.state.layout import Layout
from coupledda.state.opening import open_files
from coupledda.state.settings import GridSettings, LayoutChoice, StateSettings


class OtherFiles(Settings):
    """A bare pattern stands for `{files: pattern}`."""

    files: Several[FilePath] | None = None
    layout: LayoutChoice | None = None
    """Their description. By default, the component's."""
    grid: GridSettings | None = None
    """The names and files of their grid. By default, the component's."""

    @model_validator(mode="wrap")
    @classmethod
    def _short_form(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        return handler(cls._spelled_out(given))

    @classmethod
    def _spelled_out(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | cls) else {"files": given}

    def described(self, component: Component, **chosen: Any) -> tuple[StateSettings, Layout, Sphere]:
        """What opening them takes. `chosen` are keys of StateSettings."""
        own, geometry = component.settings, component.grid.geometry
        settings = StateSettings(**{"background": self.files, "grid": self.grid or own.grid, **chosen})
        sphere = geometry if isinstance(geometry, Sphere) else Sphere()
        return settings, find_layout(self.layout or own.layout), sphere


class StateFiles(OtherFiles):
    """Model files on any grid. A bare pattern stands for `{files: pattern}`."""

    files: Several[FilePath]
    """Files or globs."""

    def opened(self, component: Component, files: ExitStack, **chosen: Any) -> FileEnsemble:
        """One state, which closes with `files`."""
        try:
            state = open_files(*self.described(component, **chosen), deterministic=True)
        except InputError as error:
            raise of_files(error) from None
        return files.enter_context(closing(state))


def of_files(error: InputError) -> InputError:
    """The same error, put down to the key `files`."""
    return InputError(str(error).replace(".background", ".files", 1))
