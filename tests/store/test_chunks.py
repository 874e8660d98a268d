"""Finished chunks, against those that HDF5's own filter makes."""

import io

import h5py
import numpy as np
import pytest

from kenkf.store.chunks import CHUNK_NUMBERS, chunk_shape, write_chunks
from kenkf.store.hdf5 import append_layers, write_arrays


def noise(shape):
    return np.random.default_rng(0).standard_normal(shape)


def of_words(*words):
    """Every number is these four 16-bit words."""
    return lambda shape: np.full(shape, np.array(words, np.uint16).view(float)[0])


def one_word(shape):
    values = np.zeros(shape)
    values.reshape(-1).view(np.uint16)[-3] = 0xFFFF
    return values


def stored_chunks(dataset, memory):
    dataset.file.flush()
    places = map(dataset.id.get_chunk_info, range(dataset.id.get_num_chunks()))
    stored = memory.getvalue()
    return {at.chunk_offset: (at.filter_mask, stored[at.byte_offset :][: at.size]) for at in places}


@pytest.fixture
def memory():
    return io.BytesIO()


@pytest.fixture
def file(memory):
    with h5py.File(memory, "w", libver=("v110", "v110")) as opened:
        yield opened


@pytest.mark.parametrize(
    "make",
    [
        noise,
        lambda shape: np.asfortranarray(noise(shape)),
        np.zeros,
        one_word,
        of_words(0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF),
        of_words(1, 0xFFFE, 0, 0),
        of_words(0, 0x8000, 0, 0x8000),
    ],
)
@pytest.mark.parametrize(
    "shape", [(1,), (1023,), (1024,), (CHUNK_NUMBERS,), (1031, 257), (2, 140_001), (3, 301, 449)]
)
def test_they_are_hdf5s_byte_for_byte(file, memory, make, shape):
    array, layout = make(shape), {"chunks": chunk_shape(shape), "fletcher32": True}
    write_chunks(file.create_dataset("ours", shape, float, **layout), array)
    theirs = file.create_dataset("theirs", data=array, **layout)
    assert stored_chunks(file["ours"], memory) == stored_chunks(theirs, memory) != {}
    assert file["ours"][...].tobytes() == array.tobytes()


@pytest.mark.parametrize("dtype", [float, ">f8", np.float32, np.int64, np.uint8])
def test_a_large_array_keeps_its_type(file, dtype):
    array = np.abs(9 * noise((700, 300))).astype(dtype)
    write_arrays(file, {"array": array})
    assert file["array"].fletcher32
    np.testing.assert_array_equal(file["array"][...], array, strict=True)


@pytest.mark.parametrize("shape", [(3, 2), (300, 300), (1031, 257)])
@pytest.mark.parametrize("counts", [(1, 3), (3, 1)])
def test_layers_come_back_in_order(file, shape, counts):
    layers = noise((4, *shape))
    for part in np.split(layers, counts[:1]):
        append_layers(file, "layers", list(part))
    np.testing.assert_array_equal(file["layers"][...], layers)
