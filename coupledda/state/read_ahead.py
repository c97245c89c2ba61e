"""Fewer, larger reads for a sweep across a grid."""

import threading

from coupledda.base.arrays import Array
from coupledda.state.ensemble import ALL, Ensemble, View


class ReadAhead(View):
    """An ensemble that keeps the band of columns ahead of each field's last read.

    Dense observations of whole columns are simulated a few grid points at a time, and a read from a file
    costs much the same however few columns it takes.
    """

    def __init__(self, ensemble: Ensemble, band_bytes: float) -> None:
        super().__init__(ensemble)
        self._ensemble, self._band_bytes = ensemble, band_bytes
        self._bands: dict[tuple[str, range], tuple[int, Array]] = {}
        self._lock = threading.Lock()

    def read(self, name: str, columns: slice = ALL, members: slice = ALL, levels: slice = ALL) -> Array:
        field = self.field(name)
        wanted, layers = range(field.grid.size)[columns], range(field.levels)[levels]
        column_bytes = len(self.labels) * field.times * len(layers) * field.dtype.itemsize
        width = int(self._band_bytes / max(column_bytes, 1))
        if 2 * len(wanted) <= width:
            with self._lock:
                start, band = self._bands.get((name, layers), (0, None))
                if band is None or wanted.stop > start + band.shape[-1]:
                    start = wanted.start
                    ahead = slice(start, min(start + width, field.grid.size))
                    band = self._ensemble.read(name, ahead, ALL, levels)
                    self._bands[name, layers] = start, band
            # A thread that lags behind the band reads for itself.
            if wanted.start >= start:
                return band[members, :, :, wanted.start - start : wanted.stop - start]
        return self._ensemble.read(name, columns, members, levels)
