"""deepTools' npz of a matrix and its labels."""

import zipfile

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError, warn
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.format import SIGNATURE, Entry, Format
from twoway_dist.readers.labelled import as_texts, labelled


class Npz(Format):
    rank, title = SIGNATURE, "an npz"

    def recognises(self, file: File) -> bool:
        if not file.opening().startswith(b"PK\3\4"):
            return False
        try:
            with zipfile.ZipFile(file.path) as archive:
                return any(name.endswith(".npy") for name in archive.namelist())
        except zipfile.BadZipFile as error:
            raise InputError(
                f"{file} is a truncated or damaged archive; copy or download it again"
            ) from error

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        file = entry.file
        try:
            with np.load(file.path, allow_pickle=False) as archive:
                matrix, labels = archive["matrix"].astype(np.float64), as_texts(archive["labels"])
            if matrix.shape[1:] != (len(labels),):
                raise ValueError(f"{len(labels)} labels for a matrix of shape {matrix.shape}")
        except (KeyError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{file} is not deepTools' npz of a matrix and its labels ({error})") from error
        warn(
            f"{file} has no coordinates, so its windows are one chain in the file's order; --outRawCounts "
            "keeps them"
        )
        return labelled(np.ascontiguousarray(matrix.T), labels, None, options, file)


FORMAT = Npz()
