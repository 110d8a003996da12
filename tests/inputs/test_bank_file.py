"""Bank files."""

import tomllib
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitting.errors import InputError
from fitting.terms.bank import Shift
from fitting.terms.bank_file import bank_from, bundled_banks, read_bank
from fitting.terms.expression import show

BANK = """
function = "g(T,p)"
result = "R*T*sum"
[shifts]
a = [0.0, 0.6]
b = 2
[variables]
pr = "p/pc"
t = "b*Tc/T - a"
[[terms]]
pr = [1, 2]
t = { from = 0, to = 0.3, step = 0.1 }
[[terms]]
t = [0.3, 0]
pr = [1, 0]
[[terms]]
"log(pr)" = 1
"""
DOCUMENT = tomllib.loads(BANK)


def test_blocks_multiply_inside_and_add_up_without_duplicates(tmp_path):
    (tmp_path / "mine.toml").write_text(BANK)
    bank = read_bank("mine.toml", relative_to=tmp_path)
    products = [f"{pr}{t}" for pr in ("pr", "pr**2") for t in ("", "*t**0.1", "*t**0.2", "*t**0.3")]
    assert sorted(show(bank.term(i)) for i in range(len(bank))) == sorted([*products, "1", "t**0.3", "log(pr)"])
    assert (bank.name, bank.shifts) == ("mine", (Shift("a", 0, 0.6), Shift("b", 2, 2)))


def test_the_bundled_banks_are_found_by_name():
    assert bundled_banks()
    for name, bank in bundled_banks().items():
        assert bank.description
        assert len(read_bank(name)) == len(bank)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"varibles": {}}, 'did you mean "variables"'),
        ({"result": "sum*sum"}, "exactly once"),
        ({"result": "R*T/sum"}, "proportional"),
        ({"result": "sum + 1"}, "proportional"),
        ({"result": "sum*(" + " + ".join(f"T**{n}" for n in range(2, 16)) + ")"}, "hold 17 numbers"),
        ({"shifts": {"a": [1, 0]}}, "shifts.a"),
        ({"shifts": {"Tc": 1}}, "already names"),
        ({"variables": {"p": "T"}}, "already names"),
        ({"variables": {"a": "T"}}, "already names"),
        ({"variables": {"pr": "t", "t": "T"}}, 'variables.pr: "t" cannot be used'),
        ({"variables": {"pr": "h"}}, '"h" cannot be used'),
        ({"terms": []}, "needs a block"),
        ({"terms": [{"1 - t": [1]}]}, "holds no sum"),
        ({"terms": [{"t": []}]}, "empty"),
        ({"terms": [{"t": [float("nan")]}]}, "write numbers"),
        ({"terms": [{"t": {"from": 0, "to": 1, "step": 0}}]}, "positive step"),
        ({"terms": [{"t": {"from": 0, "to": 1, "step": 1e-300}}]}, "200,000"),
    ],
)
def test_a_bad_bank_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        bank_from(DOCUMENT | change, "bank")


def test_a_bank_must_fit_its_equation():
    with pytest.raises(InputError, match=r"for g\(T,p\), not T\(p,h\)"):
        bank_from(DOCUMENT, "bank", "T(p,h)")
    general = {"variables": {"y": "h/1e6"}, "terms": [{"y": [0, 1], "p": [0, 1]}]}
    assert len(bank_from(general, "bank", "v(h,p)")) == 4
    with pytest.raises(InputError, match='"h" cannot be used'):
        bank_from(general, "bank", "T(p,s)")


def test_too_many_terms_are_refused_before_they_are_built():
    tracemalloc.start()
    with pytest.raises(InputError, match="200,000"):
        bank_from(DOCUMENT | {"terms": [dict.fromkeys(["t", "pr", "T"], {"from": 0, "to": 300})]}, "bank")  # noqa: RUF024
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


words = st.sampled_from(["t", "pr", "a", "sum", "p", "from", "to", "step", "log(t)", "1/0", "T(p,h)", "", "if"])
values = st.recursive(
    words | st.floats() | st.integers() | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.sampled_from(list(DOCUMENT)), values)
def test_any_content_gives_a_bank_or_our_error(key, value):
    try:
        bank = bank_from(DOCUMENT | {key: value}, "bank")
    except InputError:
        return
    assert bank.exponents.shape == (len(bank), len(bank.factors))
