"""Files that were joined end to end, and an old kind of FLAC. The true samples are known."""

import io

import numpy as np
import pytest
import soundfile

from sfmodel import Audio, load_audio

SAMPLES = np.random.default_rng(0).integers(-9000, 9000, 30_000) / 2**15
CONTAINERS = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "NIST"]
TAG = b"ID3\3\0\0\0\0\0\x14" + bytes(20)


def file_of(samples, container, rate=8000, subtype="PCM_16"):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=container)
    return file.getvalue()


def load_joined(*parts, **excerpt):
    with pytest.warns(UserWarning, match="files joined end to end") as caught:
        audio = load_audio(io.BytesIO(b"".join(parts)), **excerpt)
    assert len(caught) == 1
    return audio


@pytest.mark.parametrize(
    ("container", "tagged"),
    [*((container, False) for container in CONTAINERS), ("WAV", True), ("AIFF", True), ("FLAC", True)],
)
def test_files_that_were_joined_are_read_one_after_another(container, tagged):
    between = TAG if tagged else b""
    first, second, third = (file_of(part, container) for part in np.split(SAMPLES, [8001, 20_000]))
    np.testing.assert_array_equal(load_joined(first, between, second, third).samples[0], SAMPLES)
    excerpt = load_joined(first, between, second, third, start=0.5, duration=1)
    np.testing.assert_array_equal(excerpt.samples[0], SAMPLES[4000:12_000])


def test_joined_files_may_differ_in_container_rate_and_channels():
    tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(16_000) / 16_000)
    audio = load_joined(file_of(SAMPLES[:8000], "WAV"), file_of(np.c_[tone, -tone], "FLAC", 16_000))
    assert (audio.rate, audio.samples.shape) == (8000, (2, 16_000))
    np.testing.assert_array_equal(audio.samples[1, :8000], SAMPLES[:8000])
    np.testing.assert_allclose(audio.samples[1, 8200:-200], -tone[::2][200:-200], atol=1e-3)


def test_joined_files_that_were_written_to_a_pipe_state_no_length():
    parts = [bytearray(file_of(part, "WAV")) for part in np.split(SAMPLES, 2)]
    for part in parts:
        part[4:8] = part[40:44] = b"\xff" * 4
    np.testing.assert_array_equal(load_joined(*parts).samples[0], SAMPLES)


@pytest.mark.parametrize(("container", "codec"), [("ipod", "alac"), ("wv", "wavpack"), ("tta", "tta")])
def test_joined_files_of_other_lossless_codecs(container, codec, encode, tmp_path):
    part = encode(tmp_path / "part", Audio(SAMPLES, 8000), container, codec, rate=8000).read_bytes()
    alone = load_audio(io.BytesIO(part)).samples
    np.testing.assert_array_equal(load_joined(part, part).samples, np.tile(alone, 2))


@pytest.mark.filterwarnings("error")
def test_a_wav_inside_a_chunk_of_another_is_not_a_joined_file():
    inner = file_of(SAMPLES[:100], "WAV")
    outer = bytearray(file_of(SAMPLES, "WAV") + b"junk" + len(inner).to_bytes(4, "little") + inner)
    outer[4:8] = (len(outer) - 8).to_bytes(4, "little")
    np.testing.assert_array_equal(load_audio(io.BytesIO(outer)).samples[0], SAMPLES)


def crc(data, polynomial, bits):
    value = 0
    for byte in data:
        value ^= byte << (bits - 8)
        for _ in range(8):
            value <<= 1
            if value >> bits:
                value ^= polynomial
    return value.to_bytes(bits // 8, "big")


def old_flac_frames(sizes, levels):
    """A header, and frames of one level each that are numbered by sample but not flagged as variable."""
    layout = 44100 << 44 | 15 << 36 | sum(sizes)  # the rate, one channel of 16 bits, and the length
    limits = min(sizes).to_bytes(2, "big") + max(sizes).to_bytes(2, "big")
    parts = [b"fLaC\x80\0\0\x22" + limits + bytes(6) + layout.to_bytes(8, "big") + bytes(16)]
    for start, size, level in zip(np.cumsum([0, *sizes]), sizes, levels, strict=False):
        header = (
            b"\xff\xf8\x79\x08" + chr(start).encode(errors="surrogatepass") + (size - 1).to_bytes(2, "big")
        )
        frame = header + crc(header, 0x107, 8) + b"\0" + level.to_bytes(2, "big")
        parts.append(frame + crc(frame, 0x18005, 16))
    return parts


def test_a_flac_with_the_old_kind_of_variable_block_size(recwarn):
    sizes = np.random.default_rng(0).choice([1024, 2048, 4096], 440).tolist()
    levels = list(range(1, 441))
    parts = old_flac_frames(sizes, levels)
    expected = np.repeat(levels, sizes) / 2**15
    whole = b"".join(parts)
    np.testing.assert_array_equal(soundfile.read(io.BytesIO(whole))[0], expected)  # libFLAC agrees
    np.testing.assert_array_equal(load_audio(io.BytesIO(whole)).samples[0], expected)
    assert not recwarn
    with pytest.warns(UserWarning, match="truncated"):
        cut = load_audio(io.BytesIO(b"".join(parts[:201])))
    np.testing.assert_array_equal(cut.samples[0], expected[: sum(sizes[:200])])
