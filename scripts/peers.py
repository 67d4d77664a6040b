"""Other tools' methods behind one interface, for the benchmark. Needs the `bench` extra.

    python scripts/peers.py FOLDER OUT

loops pyroomacoustics' ILRMA over a folder's WAV files, as one of its users would.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import ShortTimeFFT, get_window

ITERATIONS = 50


def transform(frame: int) -> ShortTimeFFT:
    return ShortTimeFFT(get_window("hann", frame), frame // 4, 1)


def demix(method: str, spectrogram: np.ndarray, sources: int) -> np.ndarray:
    """Spectrogram (channel, bin, frame) -> sources (source, bin, frame), scaled to channel 1."""
    library, name = method.split()
    if library == "ssspy":
        from ssspy.algorithm import projection_back
        from ssspy.bss import fdica, ilrma

        options = {"record_loss": False, "scale_restoration": False}
        separator = {
            "FDICA": lambda: fdica.AuxLaplaceFDICA(**options),
            "ILRMA": lambda: ilrma.GaussILRMA(2, rng=np.random.default_rng(0), **options),
        }[name]()
        outputs = separator(principal(spectrogram, sources), n_iter=ITERATIONS)
        return projection_back(outputs, reference=spectrogram, reference_id=0)

    import pyroomacoustics as pra

    np.random.seed(0)  # noqa: NPY002 - it draws from the global generator
    frames = spectrogram.T
    if name == "ILRMA":  # it takes as many channels as sources
        outputs = pra.bss.ilrma(
            principal(spectrogram, sources).T, n_iter=ITERATIONS, proj_back=False
        )
        return (outputs * pra.bss.projection_back(outputs, frames[:, :, 0]).conj()).T
    function = {"AuxIVA": pra.bss.auxiva, "FastMNMF2": pra.bss.fastmnmf2}[name]
    return function(frames, n_src=sources, n_iter=ITERATIONS).T


def principal(spectrogram: np.ndarray, count: int) -> np.ndarray:
    """Each bin's strongest directions, where there are spare channels."""
    if count == len(spectrogram):
        return spectrogram
    bins = spectrogram.swapaxes(0, 1)
    _, vectors = np.linalg.eigh(bins @ bins.conj().swapaxes(1, 2))
    return (vectors[:, :, -count:].conj().swapaxes(1, 2) @ bins).swapaxes(0, 1)


def separate(method: str, audio: np.ndarray, frame: int, sources: int) -> np.ndarray:
    """Audio (sample, channel) -> sources (sample, source)."""
    stft = transform(frame)
    outputs = demix(method, stft.stft(audio.T.astype(float)), sources)
    return stft.istft(outputs, k1=len(audio)).T


def dereverberate(audio: np.ndarray, rate: int) -> np.ndarray:
    """By nara_wpe, in frames of 64 ms, with a delay that spares the first 50 ms as ours does."""
    from nara_wpe.wpe import wpe

    stft = transform(4 * round(0.016 * rate))
    drier = wpe(stft.stft(audio.T.astype(float)).swapaxes(0, 1), taps=16, delay=4)
    return stft.istft(drier.swapaxes(0, 1), k1=len(audio)).T


def online_auxiva(audio: np.ndarray, frame: int, forgetting: float) -> np.ndarray:
    """After Taniguchi, Ono, Kawamura and Sagayama (HSCMA 2014); no peer library has it."""
    stft = transform(frame)
    frames = stft.stft(audio.T / audio.std(dtype=float)).T
    _, bins, size = frames.shape
    rows = np.tile(np.eye(size, dtype=complex), (bins, 1, 1))
    covariances, outputs = np.tile(1e-3 * rows, (size, 1, 1, 1)), np.empty_like(frames)
    for t, x in enumerate(frames):
        earlier, outer = forgetting * covariances, x[:, :, None] * x[:, None].conj()
        for n in 2 * list(range(size)):
            length = np.linalg.norm((rows[:, n] * x).sum(axis=1)) + 1e-6
            covariances[n] = earlier[n] + (1 - forgetting) * outer / length + 1e-9 * np.eye(size)
            row = np.linalg.inv(rows @ covariances[n])[:, :, n]
            scale = np.sqrt(np.vecdot(row, np.matvec(covariances[n], row)).real)
            rows[:, n] = row.conj() / scale[:, None]
        outputs[t] = np.linalg.inv(rows)[:, 0] * np.matvec(rows, x)
    return stft.istft(outputs.T, k1=len(audio)).T * audio.std()


def level_gate(audio: np.ndarray, rate: int, margin_db: float) -> np.ndarray:
    """Close microphones (sample, M), each 30 dB down unless it is within a margin of the loudest.

    The channels are first matched in gain. The gate looks ahead, holds for 0.2 s, and fades.
    """
    powers = uniform_filter1d(audio.astype(float) ** 2, rate // 20, axis=0)
    powers /= np.quantile(powers, 0.98, axis=0)
    is_open = powers >= 10 ** (-margin_db / 10) * powers.max(axis=1, keepdims=True)
    held = maximum_filter1d(is_open & (powers > 1e-3), rate // 5, axis=0, origin=rate // 20)
    return audio * np.maximum(uniform_filter1d(held.astype(float), rate // 50, axis=0), 0.03)


def main() -> None:
    folder, out = map(Path, sys.argv[1:])
    out.mkdir(parents=True, exist_ok=True)
    for path in sorted(folder.glob("*.wav")):
        audio, rate = sf.read(path)
        try:
            sources = separate(
                "pyroomacoustics ILRMA", audio, 4 * round(0.064 * rate), audio.shape[1]
            )
        except np.linalg.LinAlgError as error:
            print(f"{path}: {error}", file=sys.stderr)
            continue
        for number, source in enumerate(sources.T, start=1):
            sf.write(out / f"{path.stem}-{number}.wav", source, rate, "FLOAT")


if __name__ == "__main__":
    main()
