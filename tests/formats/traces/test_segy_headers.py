"""File headers that are wrong or unusual, sample formats, and the axes."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from s2swtv import DataWarning, InputError
from s2swtv.formats.traces.samples import FORMATS, decode, encode
from segy_files import file_header, guesses_of, keys_of, rewritten, samples_of, segy_of, traces_of, waves

LINE, CDPS = waves(30, samples=40), {21: np.arange(30) + 1}  # eight traces are as long as a textual header
TEXT, LAST_TEXT = b"((Vendor: notes))".ljust(3200), "((SEG: EndText))".ljust(3200).encode("cp037")
TWO, TWO_ONE = b"\2\0", b"\2\1"
# The binary header, what follows it, and what follows the traces.
FORMS = {
    "no count": ({3221: 0}, b"", b""),
    "stale count": ({3221: 55}, b"", b""),
    "stale count that divides the file": ({3221: 140}, b"", b""),
    "stale count and padding": ({3221: 20}, b"", bytes(100)),
    "stray extended count": ({3501: TWO, 3269: ("I", 65543)}, b"", b""),
    "extended count": ({3501: TWO, 3221: 0, 3269: ("I", 40)}, b"", b""),
    "survey type": ({3501: TWO_ONE, 3509: 1}, b"", b""),
    "stray revision 2 fields": ({3501: TWO, 3507: ("I", 5), 3521: ("Q", 77777), 3529: ("i", 1)}, b"", b""),
    "stray count of texts": ({3501: 0, 3505: 1}, b"", b""),
    "spaces for a count of texts": ({3501: 0, 3505: b"  "}, b"", b""),
    "extended texts": ({3505: 2}, TEXT * 2, b""),
    "uncounted texts": ({3505: ("h", -1)}, TEXT + LAST_TEXT, b""),
    "first trace offset": ({3501: TWO, 3521: ("Q", 4096)}, bytes(496), b""),
    "first trace offset over a count": ({3501: TWO, 3505: 1, 3521: ("Q", 7000)}, TEXT + bytes(200), b""),
    "trailer": ({3501: TWO, 3529: ("i", 1)}, b"", bytes(range(200)) * 16),
    "uncounted trailer": ({3501: TWO, 3513: ("Q", 30), 3529: ("i", -1)}, b"", TEXT),
    "zeros": ({}, b"", bytes(272)),
    "zeros as long as traces": ({}, b"", bytes(1200)),
    "a tape block of blanks": ({}, b"", b"\x40" * 17168),
    "end of file mark": ({}, b"", b"\r\n\x1a"),
}


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples_and_keeps_its_other_bytes(form, order):
    binary, before, after = FORMS[form]

    def file_of(data):
        return file_header(40, binary, order) + before + traces_of(data, CDPS, order) + after

    assert np.array_equal(samples_of(file_of(LINE)), LINE)
    assert rewritten(file_of(LINE), np.negative) == file_of(-LINE)


@pytest.mark.parametrize("count", [0, 140, 999])
def test_a_wrong_count_in_the_traces_gives_way_too(count):
    assert np.array_equal(samples_of(segy_of(LINE, CDPS | {115: count})), LINE)


@pytest.mark.parametrize("binary", [{3501: TWO, 3507: ("I", 1)}, {3501: TWO_ONE, 3507: 1, 3509: 3}], ids=["2.0", "2.1"])
def test_extra_trace_headers_are_stepped_over(binary):
    longer = np.hstack([np.full((30, 60), 9, "f4"), LINE])
    assert np.array_equal(samples_of(file_header(40, binary) + traces_of(longer, CDPS | {115: 40})), LINE)


@pytest.mark.parametrize("cut", [1, 160, 283, 396])
@pytest.mark.parametrize("make", [segy_of, traces_of], ids=["SEG-Y", "SU"])
def test_a_cut_file_is_not_taken_for_a_padded_one(make, cut):
    with pytest.raises(InputError, match="truncated"):
        samples_of(make(LINE * (np.arange(40) < 9), CDPS | {1: np.arange(30) + 1})[:-cut])


def test_traces_of_varying_length_are_refused():
    with pytest.raises(InputError, match="vary in length"):
        samples_of(segy_of(LINE[:10], CDPS) + traces_of(LINE[10:, :33], CDPS))
    with pytest.raises(InputError, match="vary in length"):  # though the size divides evenly
        samples_of(segy_of(LINE[:10], CDPS) + traces_of(LINE[10:, :20], CDPS))


@pytest.mark.parametrize(("tool", "name"), [(gzip, "gzip"), (bz2, "bzip2"), (lzma, "xz")])
def test_compression_is_named(tool, name):
    with pytest.raises(InputError, match=f"compressed with {name}"):
        samples_of(tool.compress(segy_of(LINE)))


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("samples", [4, 256, 257, 1024, 40000])
def test_su_is_read_in_either_byte_order(samples, order):
    data = np.random.default_rng(0).standard_normal((3, samples)).astype("f4")
    assert np.array_equal(samples_of(traces_of(data, {1: [1, 2, 3]}, order)), data)


def test_ibm_floats_have_their_known_bytes():
    values, words = np.array([-118.625, 1, 0, 0.15625]), [0xC276A000, 0x41100000, 0, 0x40280000]
    assert encode(values, 1, "big")[0].view(">u4").ravel().tolist() == words


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(arrays("f4", 8, elements=st.floats(-(2.0**70), 2.0**70, width=32)), st.sampled_from([*FORMATS]), st.booleans())
def test_what_is_encoded_decodes_to_the_nearest_value_that_fits(values, code, is_big):
    endian, (_, kind, size) = "big" if is_big else "little", FORMATS[code]
    stored, clipped = encode(values, code, endian)
    expected = values.astype("f8")
    if kind != "f":
        low = -(2.0 ** (8 * size - 1)) if kind == "i" else 0
        expected = np.rint(expected).clip(low, low + 2.0 ** (8 * size) - 1)
        assert clipped or np.array_equal(expected, np.rint(values))
    assert np.allclose(decode(np.ascontiguousarray(stored), code, endian), expected, rtol=2**-21, atol=1e-44)


def test_integers_are_clipped_with_a_warning():
    with pytest.warns(DataWarning, match="2 samples clipped"):
        copy = rewritten(segy_of(np.ones((1, 4)), binary={3225: 8}, kind="i1"), lambda _: np.array([[200, -200, 1.6, -1.6]]))
    assert np.frombuffer(copy[-4:], "i1").tolist() == [127, -128, 2, -2]


@pytest.mark.parametrize(
    ("code", "kind", "fill"),
    [
        (1, "u4", 0xC4003E74),  # not normalized
        (1, "u4", 0x46000000),  # zero with an exponent
        (1, "u4", 0x5C314DC6),  # 1e33
        (1, "u4", 0x7FFFFFFF),  # beyond IEEE floats
        (5, "f4", -0.0),
        (5, "f4", 1e33),
        (2, "i4", 2**31 - 1),
        (3, "i2", -32768),
        (9, "i8", 2**63 - 1),
        (12, "u8", 2**64 - 1),
    ],
)
def test_samples_that_come_back_unchanged_keep_their_bytes(code, kind, fill):
    is_fill = np.arange(40) < 25 + np.arange(30)[:, None] // 3

    def file_of(data):
        stored = encode(data, 1, "big")[0].view(">u4")[..., 0].astype(kind) if code == 1 else data.astype(kind)
        stored[is_fill] = fill
        return segy_of(stored, CDPS, {3225: code}, kind=kind)

    live = np.rint(abs(LINE) * 900) + 1
    assert guesses_of(file_of(live)) == ""
    assert rewritten(file_of(live), lambda section: np.where(is_fill, section, section + 3)) == file_of(live + 3)


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("scale", [1e-9, 0.3, 0.45, 0.7, 1, 5e4])
@pytest.mark.parametrize("fill", [None, 0, -999.25, 1e33, 2.5])
def test_floats_under_the_other_kinds_label_are_noticed(order, scale, fill):
    data = waves(30, samples=100) * np.float32(scale)
    data[:, :60] = data[:, :60] if fill is None else fill
    as_ibm = encode(data, 1, "big")[0].view(">u4")[..., 0]
    for label in (1, 5):
        ieee, ibm = segy_of(data, CDPS, {3225: label}, order), segy_of(as_ibm, CDPS, {3225: label}, order, "u4")
        assert np.array_equal(samples_of(ieee), data) and np.allclose(samples_of(ibm), data, rtol=1e-6, atol=0)
        assert ("format=" in guesses_of(ieee), "format=" in guesses_of(ibm)) == (label == 1, label == 5)
    assert rewritten(segy_of(data, CDPS, {3225: 1}, order), np.negative)[:3600] == file_header(100, {3225: 1}, order)


@pytest.mark.parametrize("share", [0.03, 0.1, 0.25, 1])
def test_ibm_floats_that_are_not_normalized_are_not_taken_for_ieee(share):
    words = encode(waves(30, samples=100), 1, "big")[0].view(">u4")[..., 0].astype("u4")
    shifted = (words & 0xFF000000) + 0x01000000 + ((words & 0xFFFFFF) >> 4)
    words = np.where(np.random.default_rng(0).random(words.shape) < share, shifted, words)
    assert guesses_of(segy_of(words, CDPS, {3225: 1}, kind="u4")) == ""


def test_format_overrides_the_header_and_the_detection():
    whole = np.rint(LINE * 100)
    for label, order in ((1, ">"), (0, ">"), (0, "<"), (4, ">")):
        assert np.array_equal(samples_of(segy_of(whole, CDPS, {3225: label}, order, "i2"), sample_format="int16"), whole)
    assert not np.allclose(samples_of(segy_of(LINE, CDPS, {3225: 1}), sample_format="IBM"), LINE)
    assert guesses_of(segy_of(LINE, CDPS, {3225: 1}), sample_format="5") == ""
    for raw, given_format in ((segy_of(whole, CDPS, kind="i2"), None), (segy_of(LINE, binary={3225: 0}), None), (b"", "real")):
        with pytest.raises(InputError, match="format="):
            samples_of(raw, sample_format=given_format)


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        (segy_of(LINE, {109: 1005, 215: -10}), "Time s 0.002 0.1005"),
        (segy_of(LINE, {109: 100, 215: -10}, {3501: 0}), "Time s 0.002 0.1"),
        (segy_of(LINE, {117: 62}, {3501: TWO, 3217: 62, 3273: ("d", 62.5)}), "Time s 6.25e-05 0"),
        (segy_of(LINE, None, {3273: ("d", 62.5)}), "Time s 0.002 0"),
        (segy_of(LINE, None, {3501: TWO, 3273: b"vendor's"}), "Time s 0.002 0"),
        (segy_of(LINE, {29: 25, 109: 500}, {3255: 2}), "Depth ft 2 500"),
        (segy_of(LINE, None, {3255: 1}, text="Domain: depth"), "Depth m 2 0"),
        (segy_of(LINE, text="SAMPLE INTERVAL: 2 M"), "Depth None 2 0"),
        (segy_of(LINE, text="SOURCE DEPTH 6 M  SAMPLE INTERVAL 2 MS"), "Time s 0.002 0"),
        (traces_of(LINE, {29: 130, 117: 0, (181, "f4"): 12.5, (185, "f4"): 100}), "Depth None 12.5 100"),
        (traces_of(LINE, {(181, "f4"): 0.002, (185, "f4"): 0.0005}, "<"), "Time s 0.002 0.0005"),
        (traces_of(LINE, {(181, "f4"): 5}), "None None 5 0"),
        (traces_of(LINE, {181: 6201972, 185: 60742329, 215: 10, 109: 4}), "Time s 0.002 0.004"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_vertical_axis_is_what_the_headers_mean(raw, expected):
    keys = keys_of(raw)
    assert " ".join(str(keys.get(key)) for key in ("label1", "unit1", "d1", "o1")) == expected
