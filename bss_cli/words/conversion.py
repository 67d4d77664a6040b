"""Converts Whisper's weights from Hugging Face's format to CTranslate2's, without PyTorch."""

import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ctranslate2.specs import WhisperSpec
from safetensors import deserialize
from tokenizers import Tokenizer

from bss_cli.core.dsp import Array

_TYPES = {"F16": np.float16, "F32": np.float32, "F64": np.float64, "BF16": np.uint16}


def convert(source: Path, weight_files: list[Path], target: Path) -> None:
    """Write a model with 8-bit weights, and all else that faster-whisper reads, into `target`."""
    config, optional = _json(source / "config.json"), source / "generation_config.json"
    generation = _json(optional) if optional.exists() else {}
    weights = {name: one for path in weight_files for name, one in _tensors(path)}
    parts = (
        f"{half}_{what}"
        for half in ("encoder", "decoder")
        for what in ("layers", "attention_heads")
    )
    spec = WhisperSpec(*(config[key] for key in parts))
    _fill(spec, {name.removeprefix("model."): one for name, one in weights.items()})
    del weights

    tokenizer = Tokenizer.from_file(str(source / "tokenizer.json"))
    tokens = sorted(ids := tokenizer.get_vocab(), key=ids.__getitem__)
    times = (f"<|{0.02 * k:.2f}|>" for k in range(config["vocab_size"] - len(tokens)))
    spec.register_vocabulary([*tokens, *times])
    layers, heads = config["decoder_layers"], config["decoder_attention_heads"]
    upper_half = [(layer, head) for layer in range(layers // 2, layers) for head in range(heads)]
    # A distilled or pruned model may still list alignment heads of the larger original.
    listed = generation.get("alignment_heads") or []
    fits = listed and all(layer < layers and head < heads for layer, head in listed)
    spec.config.alignment_heads = listed if fits else upper_half
    spec.config.suppress_ids = []  # `Whisper.words` passes the tokens to suppress in each call
    spec.config.suppress_ids_begin = [
        *tokenizer.encode(" ", add_special_tokens=False).ids,
        ids["<|endoftext|>"],
    ]
    spec.config.lang_ids = [ids[x] for x in tokens if re.fullmatch(r"<\|[a-z]{2,3}\|>", x)]
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(target))
    shutil.copyfile(source / "tokenizer.json", target / "tokenizer.json")


def _tensors(path: Path) -> Iterator[tuple[str, Array]]:
    """Yield a file's named tensors. NumPy has no bfloat16, so that type is widened to float32."""
    for name, tensor in deserialize(path.read_bytes()):  # type: ignore[no-untyped-call, unused-ignore]
        values = np.frombuffer(tensor["data"], _TYPES[tensor["dtype"]]).reshape(tensor["shape"])
        yield (
            name,
            (values.astype(np.uint32) << 16).view("f") if values.dtype == np.uint16 else values,
        )


def _json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_text("utf-8")))


def _fill(spec: WhisperSpec, weights: dict[str, Array]) -> None:
    def linear(layer: Any, *names: str) -> None:
        """Stack projections that share an input, as CTranslate2 expects. A missing bias is zero."""
        matrices = [weights.pop(f"{name}.weight").astype(np.float32, copy=False) for name in names]
        pairs = zip(names, matrices, strict=True)
        biases = [weights.get(f"{name}.bias", np.zeros(len(one))) for name, one in pairs]
        layer.weight, layer.bias = np.concatenate(matrices), np.concatenate(biases, dtype="f")

    def norm(layer: Any, name: str) -> None:
        layer.gamma, layer.beta = (weights[f"{name}.{x}"].astype("f") for x in ("weight", "bias"))

    def attention(layer: Any, name: str, *groups: str) -> None:
        norm(layer.layer_norm, f"{name}_layer_norm")
        for own, group in zip(layer.linear, (*groups, "out"), strict=True):
            linear(own, *(f"{name}.{one}_proj" for one in group.split()))

    linear(spec.encoder.conv1, "encoder.conv1")
    linear(spec.encoder.conv2, "encoder.conv2")
    embeddings = weights["decoder.embed_tokens.weight"].astype("f", copy=False)
    spec.decoder.embeddings.weight = embeddings
    spec.decoder.projection.weight = weights.get("proj_out.weight", embeddings).astype(
        "f", copy=False
    )
    for half, stack in ("encoder", spec.encoder), ("decoder", spec.decoder):
        stack.position_encodings.encodings = weights[f"{half}.embed_positions.weight"].astype("f")
        norm(stack.layer_norm, f"{half}.layer_norm")
        for number, layer in enumerate(stack.layer):
            name = f"{half}.layers.{number}"
            attention(layer.self_attention, f"{name}.self_attn", "q k v")
            if half == "decoder":
                attention(layer.attention, f"{name}.encoder_attn", "q", "k v")
            norm(layer.ffn.layer_norm, f"{name}.final_layer_norm")
            linear(layer.ffn.linear_0, f"{name}.fc1")
            linear(layer.ffn.linear_1, f"{name}.fc2")
