import json
from types import SimpleNamespace

import pytest

from streamproc.cli import app
from streamproc.core.errors import InputError
from streamproc.plan import load_plan


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """An empty working folder, and the commands, run in this process."""
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(files)

    def call(*words):
        try:
            app(list(map(str, words)), standalone_mode=False)
        except InputError as error:
            return SimpleNamespace(error=str(error), out="", said=capsys.readouterr().err)
        out, said = capsys.readouterr()
        return SimpleNamespace(error=None, out=out, said=said)

    def init(files):
        """The site that `init --from` writes for these paths, or for these texts by name."""
        done = call("init", "--from", *(write(files) if isinstance(files, dict) else files))
        assert done.error is None and "Next:" in done.said, done
        return load_plan(tmp_path / "site.yaml").site

    def replay(*words, plugin="wind_stats"):
        """Results by asset, or by asset and height or range, in time order. Only this plugin runs."""
        if words[0] == "site.yaml" and "\nplugins:" not in (text := (tmp_path / "site.yaml").read_text()):
            (tmp_path / "site.yaml").write_text(f"{text}\nplugins: {{{plugin}: {{every: 10min}}}}\n")
        done = call("replay", *words)
        assert done.error is None, done.error
        found = {}
        for result in map(json.loads, done.out.splitlines()):
            if result["plugin"] == plugin:
                height = result["labels"].get("height", result["labels"].get("range"))
                key = (result["asset"], float(height)) if height else result["asset"]
                found.setdefault(key, []).append(SimpleNamespace(**result["values"], **result))
        return found

    return SimpleNamespace(write=write, call=call, init=init, replay=replay)
