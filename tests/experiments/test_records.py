from experiments import records


def test_a_half_written_last_line_loses_only_itself(tmp_path):
    path = tmp_path / "new" / "records.jsonl"
    assert records.read(path) == []
    records.append(path, {"fit": 1})
    records.append(path, {"fit": 2})
    path.write_bytes(path.read_bytes()[:-4])
    assert records.read(path) == [{"fit": 1}]
    records.append(path, {"fit": 3})
    assert records.read(path) == [{"fit": 1}, {"fit": 3}]


def test_a_mixture_of_versions_is_shown():
    now = records.environment()
    earlier = now | {"versions": now["versions"] | {"jaxalp": "0.0.1"}}
    assert len(records.provenance([now, earlier, now]).splitlines()) == 2
