"""Every image of a scanner's file comes out, and each point of it lies where it was in the scanner."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scans import fft, header, picture, scan, write_fastmri, write_ismrmrd, write_siemens

import npn_demo as npn
from npn_demo.modalities.mri import arrange

CENTRE, OFFSET = np.array([10.0, -20.0, 30.0]), np.array([-12.0, 6.0, 6.0])
"""The slab's middle in DICOM's axes, and a marker's distance from it along the readout, the lines and the slices."""
TURN = Rotation.from_euler("yz", [65, 25], degrees=True)
DIRECTIONS = TURN.as_matrix().T[[1, 0, 2]]
SIEMENS = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"
PROTOCOL = {
    "sKSpace.lBaseResolution": 32,
    "sKSpace.lPhaseEncodingLines": 32,
    "sSliceArray.asSlice[0].dReadoutFOV": 64,
    "sSliceArray.asSlice[0].dPhaseFOV": 64,
    "sSliceArray.asSlice[0].dThickness": 24,
}
K = scan(1, (32, 32), tall=16)


def read(file, **more):
    return npn.Source(measurement=file, **more).recording(npn.MRI())


def signal(partitions, sign):
    """k-space (readout, lines, partitions) of a small ball, over 128 × 64 mm and 3 mm a partition."""
    sides = zip((64, 32, partitions), (128, 64, 3 * partitions), strict=True)
    k = np.stack(np.meshgrid(*((np.arange(n) - n // 2) / extent for n, extent in sides), indexing="ij"), -1)
    return np.exp(sign * 2j * np.pi * k @ OFFSET - 40 * np.square(k).sum(-1)).astype("c8")


def as_ismrmrd(file, partitions, vendor="", places=None):
    k, deep = signal(partitions, 1 if vendor else -1), (3 * partitions, 24 if partitions > 1 else 3)
    encoded, shown = (64, 32, partitions), (32, 32, min(partitions, 8))
    xml = header(encoded, shown, millimetres=((128, 64, deep[0]), (64, 64, deep[1])))
    place = dict(zip(("read_dir", "phase_dir", "slice_dir"), map(tuple, DIRECTIONS), strict=True))
    place["position"] = tuple(CENTRE)
    readouts = [
        (k[None, :, line, plane], None, {"kspace_encode_step_1": line, "kspace_encode_step_2": plane, **place})
        for line, plane in places or np.ndindex(32, partitions)
    ]
    return write_ismrmrd(file, xml.replace("<encoding>", f"{vendor}<encoding>"), readouts)


def as_converted(file, partitions):
    return as_ismrmrd(file, partitions, SIEMENS)


def as_siemens(file, partitions):
    k, place = signal(partitions, 1), dict(zip(("Sag", "Cor", "Tra"), CENTRE, strict=True))
    place["Quaternion"] = tuple(np.roll(TURN.as_quat(), 1))
    slab = {"ucDimension": 4, "lPartitions": partitions, "lImagesPerSlab": 8, "dSliceOversamplingForDialog": 0.5}
    protocol = PROTOCOL | {f"sKSpace.{key}": value for key, value in slab.items() if partitions > 1}
    readouts = [(k[None, :, n, p], None, {"Lin": n, "Par": p, **place}) for n, p in np.ndindex(32, partitions)]
    return write_siemens(file, (protocol, readouts))


@pytest.mark.parametrize("partitions", [1, 12])
@pytest.mark.parametrize("write", [as_ismrmrd, as_converted, as_siemens])
def test_a_marker_lies_where_it_was_and_the_oversampled_slices_are_cut(write, partitions, tmp_path):
    first = read(write(tmp_path / "scan", partitions))
    assert first.series == {"slice": min(partitions, 8)}
    volume = np.stack([picture(first.at(**position).y)[16:48] for position in first.positions()], -1)
    found = np.array(first.placement.affine) @ [*np.unravel_index(volume.argmax(), volume.shape), 1]
    right = CENTRE + (OFFSET * [1, 1, partitions > 1]) @ DIRECTIONS
    np.testing.assert_allclose(found[:3] * [-1, -1, 1], right, atol=0.01)


def test_a_slab_that_is_cut_along_its_readout_keeps_the_headers_field_of_view(tmp_path):
    places = [place for place in np.ndindex(32, 32) if place != (0, 0)]
    first = read(as_ismrmrd(tmp_path / "a.h5", 32, SIEMENS, places))
    assert (first.series, first.field_of_view) == ({"slice": 32}, (32, 8))
    marked = picture(first.at(slice=10).y)[:, 12:20]
    assert marked.max() > picture(first.at(slice=11).y).max()
    found = np.array(first.placement.affine) @ [*np.unravel_index(marked.argmax(), marked.shape), 10, 1]
    np.testing.assert_allclose(found[:3] * [-1, -1, 1], CENTRE + OFFSET @ DIRECTIONS, atol=0.01)


def test_a_pulseq_sequence_has_no_known_directions(tmp_path):
    named = f"<measurementInformation><protocolName>pulseq_gre</protocolName></measurementInformation>{SIEMENS}"
    placement = read(as_ismrmrd(tmp_path / "a.h5", 1, named)).placement
    assert (placement.spacing, placement.affine) == ((2, 2, 3), None)


def test_fastmris_slices_are_as_far_apart_as_the_image_says(tmp_path):
    xml = header((64, 32), (32, 32), millimetres=((128, 64, 4.5), (64, 64, 3)))
    file = write_fastmri(tmp_path / "a.h5", np.stack([K[0]] * 2), (32, 32), ismrmrd_header=xml)
    assert read(file).placement.spacing == (2, 2, 3)


def test_two_legs_at_the_edges_stay_there(tmp_path):
    rows, columns = np.indices((32, 32))
    legs = 1.0 * (np.hypot(rows - 16, np.minimum(columns, 31 - columns) - 3) < 8)
    readouts = [(fft(legs)[None, :, n], None, {"kspace_encode_step_1": n}) for n in range(32)]
    xml = header((32, 32), (32, 32))
    for file in (
        write_ismrmrd(tmp_path / "a.h5", xml, readouts),
        write_fastmri(tmp_path / "b.h5", fft(legs)[None].astype("c8"), (32, 32)),
        write_fastmri(tmp_path / "c.h5", fft(legs).astype("c8"), (32, 32)),
    ):
        np.testing.assert_allclose(picture(arrange(read(file)).kspace), legs, atol=1e-4)


def test_each_echo_repetition_and_slab_is_an_image_and_slabs_count_in_space(tmp_path):
    turn, readouts = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}, []
    for slab, echo, repetition, line, plane in itertools.product((0, 1), (0, 1), (0, 1), range(32), (0, 1)):
        counters = {"slice": slab, "contrast": echo, "repetition": repetition, "position": (0, 0, -6 * slab)}
        counters |= {"kspace_encode_step_1": line, "kspace_encode_step_2": plane}
        readouts.append((K[..., line] * (1 + 4 * (1 - slab) + 2 * echo + repetition), None, counters | turn))
    xml = header((64, 32, 2), (32, 32, 2), millimetres=((128, 64, 6), (64, 64, 6)))
    first = read(write_ismrmrd(tmp_path / "a.h5", xml, readouts))
    assert first.series == {"slice": 2, "slab": 2, "echo": 2, "repetition": 2}
    for slab, echo, repetition in np.ndindex(2, 2, 2):
        one = first.at(slice=1, slab=slab, echo=echo, repetition=repetition)
        np.testing.assert_allclose(one.y, 2**0.5 * K * (1 + 4 * slab + 2 * echo + repetition), atol=1e-4)
        assert one.placement.affine[2][3] == 6 * slab - 9


@pytest.mark.parametrize("has_length", [True, False])
def test_a_siemens_file_that_is_cut_short_anywhere_is_refused(has_length, tmp_path):
    readouts = [*((K[..., n], "ONLINE", {"Lin": n}) for n in range(32)), (K[:, :0, 0], "ACQEND", {})]
    whole = bytearray(write_siemens(file := tmp_path / "a.dat", (PROTOCOL, readouts)).read_bytes())
    if not has_length:
        whole[24:32] = bytes(8)
    file.write_bytes(whole)
    assert np.array_equal(read(file).y, K)
    end, block = len(whole) - 192 - 32, 192 + 32 + 8 * 64
    for length in (100, 10_240, 10_300, end - 32 * block, end - 9 * block, end - block + 50, end - 1, end, end + 9):
        (file := tmp_path / f"{length}.dat").write_bytes(whole[:length])
        with pytest.raises(npn.InputError, match="cut short"):
            read(file)
