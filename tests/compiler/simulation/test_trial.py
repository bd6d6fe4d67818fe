import pytest

from compiler.ladder.describing import ladder_document
from compiler.load import load
from compiler.scenarios import run_scenarios
from compiler.simulation.recording import replay, scenario_text
from compiler.simulation.trial import Bench
from tests.compiler.ladder.test_describing import nodes
from tests.programs import example, small

PUMPING = {
    "actions": [
        {"at": 0, "set": {"Auto": True, "StopFloat": True}},
        {"at": 100, "set": {"LeadFloat": True}},
        {"at": 3000, "power_cycle": True},
    ],
    "until": 3020,
    "watched": ["Pump1", "Pump1Starts"],
}


def shown(source, trial, block=0, expanded=False):
    """For each rung: its operands' values, and the results of its blocks and edges, by name."""
    project = load(source).project
    bench = Bench(project, trial, block)
    assert bench.run(trial)
    flow = bench.flow(expanded=expanded)
    rungs = ladder_document(project, {}, expanded=expanded, probes=True)["blocks"][block]["rungs"]
    return flow["running"], [
        [
            (
                node["name"],
                seen["results" if node.get("edge") or "inputs" in node else "values"][node["probe"]],
            )
            for node in nodes(rung)
            if "probe" in node
        ]
        for rung, seen in zip(rungs, flow["rungs"], strict=True)
    ]


@pytest.mark.parametrize("style", ["EQUATION", "XMPS2000"])
def test_flow_is_what_each_rung_saw_with_its_timers_and_edges(style):
    logic = "F2:001 = F2:000; F2:000 = TON0.1S(Idle, 1) AND NOT F2:002; F2:002 = RISING(F2:000);"
    source = small(logic=logic) | {"main.logic": f"STYLE {style}; CALL Work;".encode()}
    trial = {"actions": [{"at": 0, "set": {"Idle": True}}], "until": 120}
    assert shown(source, trial)[1][1:] == [
        [("F2:000", False), ("F2:001", False)],  # it turns on only later in this scan
        [("TON0.1S", True), ("Idle", True), ("F2:002", False), ("F2:000", True)],
        [("F2:000", True), ("F2:002", True)],
    ]
    assert shown(source, trial | {"until": 100})[1][2][0] == ("TON0.1S", False)
    assert shown(source, trial | {"until": 140})[1][3][0] == ("F2:000", False)


def test_each_call_of_a_function_block_has_its_own_flow_and_a_skipped_block_none():
    source = small(logic="F2:000 = Late(Idle); F2:001 = Late(F2:009);") | {
        "Late.logic": b"FUNCTION_BLOCK; INPUT A : BOOL; OUTPUT B : BOOL; B = TON0.1S(A, 1) AND A;",
        "Rare.logic": b"F2:002 = TRUE;",
        "main.logic": b"CALL Work; IF NOT Idle THEN CALL Rare;",
    }
    trial = {"actions": [{"at": 0, "set": {"Idle": True}}], "until": 200}
    running, (_, first, second) = shown(source, trial, expanded=True)
    assert (running, first[0], second[0]) == (True, ("TON0.1S", True), ("TON0.1S", False))
    assert shown(source, trial)[1][1][1:] == [("Idle", True), ("F2:000", True)]
    assert not shown(source, trial, block=1)[0]


def test_trial_in_small_parts_ends_as_in_one_go():
    project = load(example()).project
    whole, parts = Bench(project, PUMPING), Bench(project, PUMPING)
    assert whole.run(PUMPING)
    for until in range(0, 3021, 151):
        so_far = {**PUMPING, "actions": [a for a in PUMPING["actions"] if a["at"] <= until], "until": until}
        assert parts.leads_to(so_far, 0)
        while not parts.run(so_far, work=500):
            pass
    assert parts.changes == whole.changes
    assert list(whole.changes["Pump1"]) == [(0, False), (2120, True), (3000, False)]
    assert not whole.leads_to({**PUMPING, "until": 100}, 0)


def test_trial_becomes_a_scenario_that_passes_and_is_replayed_to_where_it_fails():
    source = example()
    source["scenarios/tried.toml"] = scenario_text(load(source).project, PUMPING, 'A "try"').encode()
    assert b'wait = "2.9s", expect = { Pump1 = true, Pump2 = false' in source["scenarios/tried.toml"]
    assert [result.passed for result in run_scenarios(load(source).project, source, only="tried")] == [True]

    source["Levels.logic"] = source["Levels.logic"].replace(b"(LeadFloat, StartDelay)", b"(LeadFloat, 99)")
    project = load(source).project
    trial, failures = replay(project, source, "scenarios/tried.toml", 'A "try"')
    assert "step 2: at 3s, Pump1 is false; expected true" in failures[0]
    bench = Bench(project, trial)
    assert bench.run(trial)
    assert (bench.now, bench.machine.read("LeadFloat"), bench.machine.read("Pump1")) == (3000, True, False)
