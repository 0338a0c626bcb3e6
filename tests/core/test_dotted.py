"""Dotted names reach a policy by its name or number."""

import json

import pytest
from helpers import lattice

import epigrid as eg

POLICIES = [
    {"name": "lockdown", "lasts": 3, "scale": {"transmission": 0.1}},
    {"name": "stage 1.5", "move": {"from": "S", "to": "R", "count": 1}},
    {"scale": {"mixing": 0.5}},
]
GOVERNED = lattice(policy=POLICIES, days=4)


@pytest.mark.parametrize(
    ("name", "index", "change"),
    [
        ("policy.lockdown.lasts", 0, {"lasts": 2}),
        ("policy.lockdown.scale.transmission", 0, {"scale": {"transmission": 2}}),
        ("policy.stage 1.5.move.count", 1, {"move": {"from": "S", "to": "R", "count": 2}}),
        ('policy."stage 1.5".scale.mixing', 1, {"scale": {"mixing": 2}}),
        ("policy.3.delay", 2, {"delay": 2}),
        ("policy.policy 3.delay", 2, {"delay": 2}),
    ],
)
def test_a_key_of_a_policy_is_set(name, index, change):
    expected = [policy | change if number == index else policy for number, policy in enumerate(POLICIES)]
    assert GOVERNED.set(**{name: 2}) == GOVERNED.replace(policy=expected)


def test_a_key_of_an_arrow_is_set():
    assert GOVERNED.set(**{"disease.I -> R.chance": 0.5}).disease["I -> R"] == [eg.Arrow(chance=0.5)]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("policy.lokdown.lasts", 'unknown policy "lokdown". Did you mean "lockdown"'),
        ("policy.4.lasts", "number from 1 to 3"),
        ("policy.lasts", "as in policy.lockdown.lasts"),
        ("policy.lockdown.last", 'unknown key "last". Did you mean "lasts"'),
        ("policy.lockdown.lasts.days", "not a key of a table"),
    ],
)
def test_a_wrong_name_is_explained(name, words):
    with pytest.raises(eg.InputError, match=words):
        GOVERNED.set(**{name: 2})


def test_the_command_line_and_sweeps_follow(cli):
    scenario = GOVERNED.replace(policy=POLICIES[1], disease={"S -> I": {"by": "I", "chance": 0}}, states={"R": {}})
    scenario.save("a.toml")
    name = "policy.stage 1.5.move.count"
    assert json.loads(cli("run", "a.toml", "--set", f"{name}=5", "--json").stdout)["mean"]["R"] == 20
    assert eg.sweep(scenario, {name: [2, 3]}, runs=1, seed=1).to_dataframe().R.tolist() == [8, 12]


def test_a_list_whose_quotes_the_shell_took():
    assert GOVERNED.set(**{"policy.2.move.from": "[S, I]"}) == GOVERNED.set(**{"policy.2.move.from": '["S", "I"]'})


@pytest.mark.parametrize(("name", "meant"), [("groups.yung.born", "young"), ("contacts.scool.weight", "school")])
def test_a_misspelt_group_or_setting(name, meant):
    grouped = lattice(groups={"young": {"share": 0.5}, "old": {"share": 0.5}}, contacts={"school": [[2, 1], [1, 2]]})
    with pytest.raises(eg.InputError, match=f'Did you mean "{meant}"'):
        grouped.set(**{name: 0.5})
