import json

import pytest

from policies.yarn.config.properties import read_properties
from workloads import InputError

QUEUES, SHARE = "yarn.scheduler.capacity.root.queues", "yarn.scheduler.capacity.root.a.capacity"
VALUES = {QUEUES: "a,b", SHARE: "70"}


def xml(values, more=""):
    listed = (f"<property><name>{k}</name><value>{v}</value></property>" for k, v in values.items())
    return f'<configuration xmlns:xi="urn:x">{"".join(listed)}{more}</configuration>'


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        path = tmp_path / "main.xml"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return read_properties(path)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        xml(VALUES),
        f"# Ambari\nyarn.scheduler.capacity=null\n{QUEUES} = a,\\\n  b\r\n\n{SHARE}=70",
        [
            {"Classification": "spark", "Properties": {"spark.speculation": "true"}},
            {"Classification": "capacity-scheduler", "Properties": VALUES},
        ],
        {"property": [{"name": k, "value": v} for k, v in VALUES.items()]},
        {"properties": [{"key": k, "value": v, "isFinal": False} for k, v in VALUES.items()]},
        {"items": [{"properties": VALUES, "properties_attributes": {"final": {SHARE: "true"}}}]},
        {f"capacity-scheduler:{QUEUES}": "a,b", f"capacity-scheduler:{SHARE}": 70},
        xml({"one": "${zero}0", "zero": "7", **VALUES, SHARE: "${one}"}),
    ],
    ids=["xml", "lines", "emr", "scheduler-conf", "conf", "ambari", "dataproc", "references"],
)
def test_every_form_gives_the_same_properties(read, content):
    found = read(content)
    assert (found.values, found.warnings) == (VALUES, [])


def test_includes_are_followed_from_the_including_files_folder(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.xml").write_text(xml({QUEUES: "a,b"}, '<xi:include href="b.xml"/>'))
    (tmp_path / "sub/b.xml").write_text(f'<property name="{SHARE}" value="70" final="true"/>')
    found = read(xml({}, '<xi:include href="sub/a.xml"/>' + xml({SHARE: "1"})))
    assert (found.values, found.warnings, len(found.files)) == (VALUES, [], 3)


def test_a_missing_include_takes_its_fallback(read):
    more = f'<xi:include href="gone.xml"><xi:fallback>{xml(VALUES)}</xi:fallback></xi:include>'
    assert read(xml({}, more)).values == VALUES


@pytest.mark.parametrize(
    ("href", "cause"),
    [("gone.xml", "no such file"), ("main.xml", "includes itself"), ("hdfs:/q.xml", "only local")],
)
def test_an_include_that_is_not_read_is_named(read, href, cause):
    found = read(xml(VALUES, f'<xi:include href="{href}"/>'))
    [warning] = found.warnings
    assert found.values == VALUES
    assert href in warning
    assert cause in warning


def test_references_never_read_the_environment_and_never_loop(read, monkeypatch):
    monkeypatch.setenv("SHARE", "5")
    found = read(xml({SHARE: "${env.SHARE:-70}", "yarn.a": "${env.SHARE}", "yarn.b": "${yarn.b}"}))
    assert found.values == {SHARE: "70", "yarn.a": "${env.SHARE}", "yarn.b": "${yarn.b}"}
    assert found.warnings == ["the variable SHARE is taken to be unset"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"scheduler": {"schedulerInfo": {"capacity": 100}}}, "scheduler-conf"),
        ({"machines": []}, "no YARN property"),
        (f"{SHARE}=70\nand so on", "line 2 is not NAME=VALUE"),
    ],
)
def test_what_holds_no_properties_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"properties": {"capacity-scheduler": f"{QUEUES}=a,b\n{SHARE}=70"}}),
        json.dumps(
            {"name": "resourcemanager_capacity_scheduler_configuration", "value": xml(VALUES)}
        ),
        f"{QUEUES}: 'a,b'\n{SHARE}: \"70\"",
    ],
    ids=["Ambari", "Cloudera Manager", "YAML"],
)
def test_a_file_inside_json_and_quoted_values(tmp_path, text):
    (path := tmp_path / "file").write_text(text)
    assert read_properties(path).values == VALUES
