"""Small DICOM files."""

import numpy as np
import pydicom


def fields(**values):
    data = pydicom.Dataset()
    data.update(values)
    return data


def write_dicom(file, values, shades="MONOCHROME2", **known):
    """An MR image, or several frames, of 16 bits."""
    data = fields(**{"SOPClassUID": pydicom.uid.MRImageStorage, "Modality": "MR"} | known)
    data.set_pixel_data(np.round(values).astype("u2"), shades, 16)
    data.save_as(file, enforce_file_format=True)
    return file
