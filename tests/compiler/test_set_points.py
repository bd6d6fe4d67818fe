import pytest

from compiler.codes.image import build_image, decode_files
from compiler.codes.values import values_in, with_initial_values
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.set_points import set_points
from tests.parameters.lift import lift

SERVER = '[[modbus.server]]\ntable = "holding_registers"\nstart = {}\naddress = "{}"\nlength = {}\n'
READS_INTO = '[[modbus.rtu]]\nslave_id = 2\nfunction = 3\nstart = 0\naddress = "Level"\nlength = 2'


def mapped(source):
    image = build_image(load(source).project)
    return [
        (str(one.address), one.start) for one in decode_files(image.mcode, image.ccode, b"").modbus_server
    ]


def test_an_online_tag_gets_the_first_free_register_unless_it_is_mapped_already():
    assert mapped(lift("online")) == [("W4:001", 8000)]
    assert mapped(lift("online", more=SERVER.format(7999, "Starts", 2))) == [
        ("W4:004", 7999),
        ("W4:001", 8001),
    ]
    assert mapped(lift("online", more=SERVER.format(5, "Level", 2))) == [("W4:000", 5)]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lift("online", logic="StartLevel = 5;"), "the program writes StartLevel"),
        (lift("online", more=READS_INTO), "the program writes StartLevel"),
        (lift("online", more='[serial]\nslave_id = "$start_level"'), "it also sets serial.slave_id"),
        (
            lift(
                tags='Trim = { address = "W4:010", initial = "$trim" }',
                more="[parameters.trim]\nonline = true",
            ),
            "Trim is not retentive",
        ),
    ],
)
def test_a_value_that_a_write_could_not_keep_cannot_be_online(source, cause):
    with pytest.raises(CompileError, match=cause):
        load(source)


def test_only_a_retentive_parameter_that_is_not_online_is_warned_of():
    codes = {
        kind: [one.code for one in load(lift(kind)).warnings] for kind in ("plain", "retentive", "online")
    }

    assert codes == {"plain": [], "retentive": ["retentive-parameter"], "online": []}
    assert [tag.name for tag in set_points(load(lift(logic="StopLevel = 1;")).project)] == ["StartLevel"]


@pytest.mark.parametrize("form", [{}, {"dialect": "srs"}, {"dialect": "srs", "binary": True}])
def test_new_initial_values_give_the_image_that_a_compilation_would(form):
    source = lift("retentive", tags='Hours = { address = "W4:006", type = "INT", retentive = true }')
    source["project.toml"] = source["project.toml"].replace(b'"DWORD", retentive = true', b'"DWORD"')
    project = load(source).project
    image, level, hours = (
        build_image(project, **form),
        project.find_tag("StartLevel"),
        project.find_tag("Hours"),
    )

    changed = with_initial_values(image, {level: 250, hours: -7})

    source["project.toml"] = source["project.toml"].replace(b'"INT",', b'"INT", initial = -7,')
    assert changed == build_image(load(source).project, parameters={"start_level": "250"}, **form)
    assert values_in(project, changed) == {"start_level": 250, "stop_level": 60}
    assert with_initial_values(changed, {level: 180, hours: None}) == image
