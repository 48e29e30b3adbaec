"""Any binary file that no other format took, which is refused."""

import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.format import LAST, Entry, Format


class UnknownBinary(Format):
    rank, title = LAST, "a binary file of no format that is read"

    def recognises(self, file: File) -> bool:
        return True

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        raise InputError(f"{entry.file} is {self.title}")


FORMAT = UnknownBinary()
