"""Scratch files save work, and never change a sample."""

from dataclasses import replace
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np
import pytest
from scipy.signal import resample_poly

from bss_cli import separate
from bss_cli.core import spool
from bss_cli.core.dsp.blocks import Recording, gather, pick_channels
from bss_cli.errors import InputError
from bss_cli.methods.spatial.full_rank import WienerFilter
from tests.synthetic import conversation, mixed

AUDIO = np.random.default_rng(0).standard_normal((1000, 3)).astype(np.float32)


@pytest.fixture
def costly(monkeypatch):
    """A recording in blocks of both orders in memory, and a list that grows with each block."""
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 100)
    computed = []

    def blocks():
        for number, block in enumerate(np.array_split(AUDIO, 7)):
            computed.append(number)
            yield np.asfortranarray(block) if number % 2 else block

    return Recording(8000, 3, len(AUDIO), blocks), computed


def test_each_block_is_computed_once_whoever_reads_first(costly, tmp_path):
    recording, computed = costly
    with spool.spooling(tmp_path):
        kept = spool.spooled(recording)
        assert (gather(kept, 0, 200) == AUDIO[:200]).all()
        assert all((a == b).all() for a, b in zip(kept.blocks(), kept.blocks(), strict=True))
        assert (gather(kept) == AUDIO).all()
        assert computed == list(range(7))
    assert list(tmp_path.iterdir()) == []


def fail_late(monkeypatch, step):
    working = getattr(SpooledTemporaryFile, step)

    def failing(file, data):
        if file.tell() > 5000:
            raise OSError
        return working(file, data)

    monkeypatch.setattr(SpooledTemporaryFile, step, failing)


def test_a_full_disk_only_costs_time(costly, tmp_path, monkeypatch):
    fail_late(monkeypatch, "write")
    with spool.spooling(tmp_path):
        kept = spool.spooled(costly[0])
        assert (gather(kept) == AUDIO).all() and (gather(kept) == AUDIO).all()
    assert len(costly[1]) > 7


def test_a_whole_file_that_cannot_be_read_is_an_error(costly, tmp_path, monkeypatch):
    fail_late(monkeypatch, "readinto")
    with spool.spooling(tmp_path):
        list((kept := spool.spooled(costly[0])).blocks())
        with pytest.raises(OSError, match="scratch file"):
            gather(kept)


def test_a_nearly_full_disk_is_left_to_the_result(costly, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_free_bytes", lambda _: 3 * AUDIO.nbytes)
    with spool.spooling(tmp_path):
        assert spool.spooled(costly[0]) is costly[0]


def test_every_reader_meets_the_source_s_error(costly, tmp_path):
    def blocks():
        yield AUDIO[:10]
        raise InputError("damaged")

    with spool.spooling(tmp_path):
        kept = spool.spooled(replace(costly[0], blocks=blocks))
        for _ in range(2):
            with pytest.raises(InputError):
                gather(kept)


def test_a_long_conversation_is_rendered_once_and_equals_the_api_s(bss, monkeypatch):
    monkeypatch.setattr(spool, "_KEPT_BYTES", 0)  # as for a long file
    audio, frames, apply = np.tile(mixed(conversation(), 30), (8, 1)), [], WienerFilter.apply

    def counted(self, spectra, *rest):
        frames.append(spectra.shape[2:])
        return apply(self, spectra, *rest)

    monkeypatch.setattr(WienerFilter, "apply", counted)
    (report,) = bss.json("separate", bss.write("mix.wav", audio), "-c", "adaptive")
    # The first minute is rendered for the diagnosis too.
    whole = [count for count, bins in frames if bins > report["stft"]["frame"] / 2]  # no remix
    assert 1 < sum(whole) / (len(audio) / report["stft"]["hop"]) < 1.4
    assert (bss.sources() == separate(audio, 8000, "adaptive").sources).all()


def test_a_scratch_file_ends_with_its_last_reader(costly, tmp_path):
    with spool.spooling(tmp_path):
        first = spool.spooled(costly[0])
        (file,) = (one.file for one in spool._scratch.get().spools)
        second = spool.spooled(pick_channels(first, [0]))
        del first
        assert not file.closed
        list(second.blocks())
        assert file.closed
        assert (gather(second) == AUDIO[:, :1]).all() and len(costly[1]) == 7


def test_a_conversation_s_scratch_files_never_outgrow_its_result(bss, monkeypatch):
    held, add = [], spool._Spool._add

    def measured(self, block):
        add(self, block)
        files = [one.file for one in spool._scratch.get().spools]
        held.append(sum(file.seek(0, 2) for file in files))

    monkeypatch.setattr(spool._Spool, "_add", measured)
    audio = resample_poly(mixed(conversation(), 30), 6, 1)
    path = bss.write("mix.wav", audio, 48_000)
    bss.json("separate", path, "-c", "adaptive", "--export", "mix", "-o", "out")
    tracks = [*Path("out/mix").glob("source*"), *Path("out/mix").glob("rest*")]
    assert 0.9 < max(held) / sum(path.stat().st_size for path in tracks) <= 1
