"""Speech from the eSpeak NG library that the `dev` extra brings."""

import ctypes
import subprocess
import sys

import espeakng_loader
import numpy as np

_SYNCHRONOUS, _UTF8 = 2, 1
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)


def speak(text, voice):
    """The samples and their rate. The library keeps state, so each text gets a new process."""
    run = subprocess.run([sys.executable, __file__, text, voice], capture_output=True, check=True)
    return np.frombuffer(run.stdout[4:], np.int16) / 32768, int.from_bytes(run.stdout[:4])


def _synthesize(text, voice):
    @_CALLBACK
    def receive(samples, count, events):
        sys.stdout.buffer.write(ctypes.string_at(samples, 2 * count) if count > 0 else b"")
        return 0

    library = ctypes.CDLL(espeakng_loader.get_library_path())
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0)
    library.espeak_ng_SetRandSeed(ctypes.c_long(1))  # otherwise the clock seeds its noise
    sys.stdout.buffer.write(rate.to_bytes(4))
    library.espeak_SetSynthCallback(receive)
    assert library.espeak_SetVoiceByName(voice) == 0
    library.espeak_Synth(text, ctypes.c_size_t(len(text) + 1), 0, 1, 0, _UTF8, None, None)


if __name__ == "__main__":
    _synthesize(*map(str.encode, sys.argv[1:]))
