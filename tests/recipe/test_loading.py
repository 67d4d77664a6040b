import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bss_cli import Recipe, RecipeError, load_recipe
from bss_cli.recipe.bundled import bundled
from bss_cli.recipe.model import STAGES
from bss_cli.recipe.schema import json_schema
from tests import synthetic
from tests.synthetic import array_for

TEXT = "# café\nica: {method: fastica-ml, tolerance: 1e-3}\nstft:\n  frame: 0512\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_as_people_save_it(bss, encoding, newline):
    bss.scene(parts=synthetic.images(seconds=1))
    Path("mine.yaml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    (result,) = bss.json("separate", "mix.wav", "-c", "mine.yaml")
    assert result["recipe"]["ica"]["tolerance"] == 0.001
    assert result["stft"]["frame"] == 512


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("FastICA+ML", "fastica-ml"),
        ("FastICA + ML", "fastica-ml"),
        ("natural_gradient", "natural-gradient"),
        ("Joint Diagonalisation", "joint-diagonalization"),
        ("inter-frequency-diagonalisation", "interfrequency-diagonalization"),
    ],
)
def test_names_as_people_spell_them(typed, meant):
    assert load_recipe({"ica": typed}).ica.method == meant


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("permutaton: none", ["'permutaton'", "Did you mean 'permutation'", "Allowed: stft"]),
        ("ica: fastika", ["ica:", "Did you mean 'fastica'", "auxiva"]),
        ("ica: {method: auxiva, iteration: 3}", ["ica.iteration", "'iterations'", "model"]),
        ("permutation:\n  method:", ["method is empty", "clustering"]),
        ("refine: {flor: 1}", ["refine.flor", "'floor'"]),
        ("permutation: {activity: envelop}", ["permutation.activity", "Did you mean 'envelope'"]),
        ("stft: {frame_ms: atuo}", ["stft.frame_ms", "number", "Did you mean 'auto'"]),
        ("stft: {overlap: 75}", ["stft.overlap", "75", "0.97"]),
        ("stft: {overlap: .nan}", ["stft.overlap"]),
        ("stft: {frame: 512, frame_ms: 64}", ["not both"]),
        ("stft: {frame: 1000000000}", ["stft.frame", "262144"]),
        ("stft: 256", ["stft", "mapping", "frame_ms"]),
        ("ica: {iterations: 1e9}", ["ica.iterations", "10000"]),
        ("ica: {iterations: yes}", ["ica.iterations", "number"]),
        ("permutation: doa", ["doa", "positions_m"]),
        ("array: {positions_m: [0, 0]}", ["one position"]),
        ("array: {positions_m: [0, [1, 2]]}", ["positions_m", "list of metres"]),
        ("ica: fastica\nscaling: speech-shaped\nica: auxiva", ["line 3", "'ica'", "repeated"]),
        ("stft:\n\tframe: 512", ["line 2", "tab"]),
        ("ica: [", ["not valid YAML"]),
        ("- ica", ["mapping"]),
        ("ica: !!python/object/apply:os.getcwd []", ["not valid YAML"]),
        ("ica: " + "[" * 5000 + "]" * 5000, ["nested deeper", "8"]),
        ("ica: &a [*a]", ["nested deeper"]),
        (f"a: &a [{'1,' * 50}]\nb: &b [{'*a,' * 50}]\nc: [{'*b,' * 50}]", ["2000 values"]),
        ("#" * 70_000, ["64 KiB"]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_recipe_gets_one_message_before_any_audio_is_read(bss, text, words):
    Path("mine.yaml").write_text(text)
    (line,) = bss("separate", "absent.wav", "-c", "mine.yaml", status=2).stderr.splitlines()
    for word in ["mine.yaml", *words]:
        assert word in line


def test_a_file_wins_over_the_bundled_recipe_of_its_name(bss):
    assert load_recipe("gl3lo.yaml") == load_recipe("gl3lo") == load_recipe({})
    Path("gl3lo.yaml").write_text("ica: auxiva")
    assert load_recipe("gl3lo.yaml").ica.method == "auxiva"
    with pytest.raises(RecipeError, match="Did you mean 'gl3lo'"):
        load_recipe("gl3l0")


def test_overrides():
    recipe = load_recipe("gl3lo", ["ica.iterations=7", "stft.frame=1024", "refine=true"])
    assert (recipe.ica.method, recipe.ica.iterations) == ("fastica-ml", 7)
    assert (recipe.stft.frame, recipe.stft.frame_ms, recipe.refine.neighbors) == (1024, None, 4)
    assert load_recipe("gl3lo", ["permutation.method=anchor"]).permutation.chunk == 5
    assert load_recipe("auto", ["refine=false", "polish=false"]).refine is None
    with pytest.raises(RecipeError, match=r"key\.path=value"):
        load_recipe("gl3lo", ["ica"])


@pytest.mark.parametrize("name", bundled())
def test_bundled_recipes_resolve_to_themselves_and_fit_the_schema(name):
    recipe = load_recipe(name, array_for(name))
    resolved = json.loads(recipe.model_dump_json())
    assert load_recipe(resolved) == recipe
    jsonschema.validate(resolved, json_schema())
    jsonschema.validate(yaml.safe_load(bundled()[name].read_text()), json_schema())


@pytest.mark.parametrize(
    "data",
    [{"icaa": "auxiva"}, {"ica": "x"}, {"stft": {"overlap": 2}}, {"ica": {"iterations": 0}}],
)
def test_the_schema_refuses_what_the_loader_does(data):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data, json_schema())


WORDS = st.sampled_from(
    [*Recipe.model_fields, "method", "frame", "frame_ms", "iterations", "positions_m", "auto"]
    + [name for methods in STAGES.values() for name in methods]
)
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(0, 1), inner),
    max_leaves=8,
)
KEYS = st.sampled_from(list(Recipe.model_fields))
DUMPED = st.dictionaries(KEYS, DATA, max_size=2).map(
    lambda d: yaml.dump(d, sort_keys=False).encode()
)


@given(
    DUMPED | st.binary(max_size=40) | st.text("ica:{}[]&*!-?| \n01.e", max_size=20).map(str.encode)
)
def test_any_file_gives_a_recipe_or_a_message(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_bytes(data)
    try:
        recipe = load_recipe(path)
    except RecipeError as error:
        assert str(error).startswith(str(path))
    else:
        assert load_recipe(recipe.model_dump(mode="json")) == recipe


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("stage", "name"), [(s, name) for s in STAGES for name in STAGES[s]])
def test_a_recipe_of_one_key_is_written_without_a_warning(stage, name):
    recipe = load_recipe({stage: name, "array": {"positions_m": [0, 1]}})
    assert load_recipe(recipe.model_dump(mode="json")) == recipe
