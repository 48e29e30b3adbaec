"""NetCDF, of either generation."""

import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.options import Reading
from twoway_dist.readers.datasets import as_data
from twoway_dist.readers.files import File
from twoway_dist.readers.format import SIGNATURE, Entry, Format


class NetCDF(Format):
    rank, title = SIGNATURE, "a NetCDF file"

    def recognises(self, file: File) -> bool:
        return file.opening().startswith((b"\x89HDF", b"CDF\1", b"CDF\2"))

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        file = entry.file
        try:
            dataset = xr.open_dataset(
                file.path,
                engine="scipy" if file.opening().startswith(b"CDF") else "h5netcdf",
                decode_times=False,
            )
        except (OSError, ValueError, TypeError, IndexError, NotImplementedError) as error:
            raise InputError(f"{file} is damaged, or is not NetCDF ({error})") from error
        lazy = {
            name: v.variable.chunk("auto")
            for name, v in dataset.data_vars.items()
            if v.ndim == 2 and v.dtype.kind in "biuf"
        }
        return as_data(dataset.assign(lazy), options, file)


FORMAT = NetCDF()
