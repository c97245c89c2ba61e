import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from coupledda.base.errors import InputError
from coupledda.base.yaml_files import MOST_CHARACTERS, dump_yaml, load_yaml, loads_yaml


def loads(text, **options):
    return loads_yaml(text, "c.yaml", **options)


@pytest.mark.parametrize(
    ("word", "meaning"),
    [
        ("250e3", 250000.0),
        ("5.0e6", 5e6),
        ("1E-5", 1e-5),
        ("-.5", -0.5),
        ("+12", 12),
        ("TRUE", True),
        ("~", None),
    ]
    + [(word, word) for word in ["no", "NO", "on", "y", "010", "0x1F", "12:30", "2020-03-01", "%mem%", "="]],
)
def test_unquoted_words_mean_what_people_expect(word, meaning):
    value = loads(f"key: {word}")["key"]
    assert value == meaning and type(value) is type(meaning)


def test_a_key_overrides_a_merged_one():
    text = "a: &a {x: 1, y: 2}\nb: &b {z: 5}\nc:\n  <<: [*a, *b]\n  y: 3\n"
    assert loads(text)["c"] == {"x": 1, "y": 3, "z": 5}


def test_tabs_after_a_key_or_at_the_end_of_a_line_are_spaces():
    assert loads("a:\t1\t\nb: 2\n\t\n") == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\n'a': 3", 'line 3: the key "a" is already on line 1'),
        ("a:\n  - {x: 1, x: 2}", 'line 2: the key "x"'),
        ("a:\n\tb: 1", "line 2: .*tab"),
        ("a:\n\xa0\xa0b: 1", "line 2: U\\+00A0"),
        ("a: 1\n  b: 2", "line 2: .*indentation"),
        ("a: [1, 2\nb: 3", "line 2: .*from line 1"),
        ('a: "C:\\data\\x"', "line 1: .*backslash"),
        ("a: 1\n---\nb: 2", "line 2: a second document"),
        ("a: 1\nb: \x07", "line 2: .*control character"),
        ("a: *nowhere", "line 1: .*undefined alias"),
        ("a: &a [*a]", "inside its own anchor"),
        ("a: !!python/name:math.pi ''", "line 1: the tag"),
        ("a: !!int x", "line 1: .*not a valid"),
        ("a: {{member}}", "line 1: a key must be a word"),
    ],
)
def test_mistakes_are_refused_with_their_line(text, message):
    with pytest.raises(InputError, match=rf"c\.yaml.*{message}"):
        loads(text)


def chain(link, count):
    return "a0: &a0 {x: 1}\n" + "".join(
        f"a{n + 1}: &a{n + 1} {link.replace('@', f'*a{n}')}\n" for n in range(count)
    )


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (chain("[@, @, @, @, @, @, @, @]", 12), "keys and values"),
        (chain("{<<: [@, @, @, @, @, @, @, @]}", 12), "keys and values"),
        (chain("[@]", 100), "levels"),
        ("[" * 5000, "levels"),
        (f"a: &a {'x' * 5000}\nb: [{'*a, ' * 500}]", "characters"),
        ("#" * (MOST_CHARACTERS + 1), "characters"),
    ],
    ids=["aliases", "merges", "nested aliases", "nesting", "long aliased text", "long file"],
)
def test_size_is_limited_with_aliases_expanded(text, limit, tmp_path):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=f"limit of .* {limit}"):
        load_yaml(tmp_path / "c.yaml")


WORDS = (
    st.sampled_from(["no", "250e3", "010", "12:30", "null", "", "<<", "%m%", "a \n\tb", "\xa0x"]) | st.text()
)
DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
)


@settings(max_examples=150)
@given(DATA)
def test_what_is_dumped_reads_back_the_same_here_and_in_pyyaml(data):
    text = dump_yaml({"key": data})
    assert loads(text) == yaml.safe_load(text) == {"key": data}
