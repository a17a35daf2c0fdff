"""Jobs for a stack, and the results that they leave in the host's folder."""

import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import yaml
from sklearn.metrics import adjusted_rand_score

from tests.containers.stack import wait_for

_ENDED = "COMPLETED", "FAILED", "CRASHED", "CANCELLED"


class Job:
    """A config in the stack's folder, and its deployment."""

    def __init__(self, stack, name):
        self.stack, self.name = stack, name
        self.output = stack.folder / "results" / name

    def write(self, **settings):
        """Unless told otherwise it falls due in half a day, so that tests decide when it runs."""
        hour = (datetime.now(UTC) + timedelta(hours=12)).hour
        config = {"schedule": {"cron": f"0 {hour} * * *"}, **settings}
        config["compute"] = {"timeout": 240, **settings.get("compute", {})}  # for a busy machine
        config |= {"output": f"../results/{self.name}", "store": "../.eigencut"}
        self.input = self.stack.folder / "configs" / config["input"]["path"]
        (self.stack.folder / f"configs/{self.name}.yaml").write_text(yaml.safe_dump(config))

    @cached_property
    def deployment(self):
        return wait_for(lambda: self.stack.api.deployment(self.name))

    def runs(self, *states):
        return self.stack.api.runs_of(self.deployment, *states)

    def start(self):
        return self.stack.api.new_run(self.deployment)

    def first_due(self):
        """The first run that its schedule has started."""
        return wait_for(self.runs)[0]

    def wait_until_idle(self):
        wait_for(lambda: not self.runs("PENDING", "RUNNING"))

    def has_ended(self, run):
        answer = self.stack.browser.get(f"{self.stack.api.url}/flow_runs/{run['id']}")
        run = answer.raise_for_status().json()
        return run if run["state_type"] in _ENDED else None

    def end_of(self, run):
        return wait_for(lambda: self.has_ended(run))

    def has_finished(self, run, stage):
        """By the runner's log, since Prefect hears of a stage only seconds later."""
        since = self.stack.log("runner").partition(f"Beginning flow run '{run['name']}'")[2]
        return f"Task run '{stage}' - Finished" in since

    def wait_for_stage(self, run, stage):
        wait_for(lambda: self.has_finished(run, stage) or self.has_ended(run), pause=0.5)
        assert self.has_finished(run, stage), self.has_ended(run)["state"]["message"]

    def complete(self, run=None):
        """The summary of a run that must succeed. By default that is a new one."""
        ended = self.end_of(run or self.start())
        assert ended["state_type"] == "COMPLETED", ended["state"]["message"]
        return json.loads((self.latest() / "summary.json").read_text())

    def switch_off(self):
        self.stack.api.post(f"deployments/{self.deployment['id']}/pause_deployment")

    def latest(self):
        pointer = self.output / "latest.json"
        return self.output / json.loads(pointer.read_text())["folder"] if pointer.exists() else None

    @contextmanager
    def watching_latest(self):
        """Reads each result as soon as latest.json names it. Yields a list of the faults found."""
        faults, stop = [], threading.Event()

        def watch():
            seen = None
            while not stop.wait(0.05):
                try:
                    if (folder := self.latest()) != seen:
                        _check_whole(seen := folder)
                except Exception as fault:
                    faults.append(fault)

        thread = threading.Thread(target=watch)
        thread.start()
        try:
            yield faults
        finally:
            stop.set()
            thread.join()


def _check_whole(folder):
    assert (folder / "report.html").read_text().rstrip().endswith("</html>")
    nodes = json.loads((folder / "summary.json").read_text())["nodes"]
    assert len(pd.read_parquet(folder / "labels.parquet")) == nodes


class Planted(Job):
    """Clusters a graph whose groups are known."""

    def plant(self, nodes, k, seed):
        """Each seed has other groups, so that neither the cache nor an old result will do."""
        random = np.random.default_rng(seed)
        members = random.permutation(nodes).reshape(k, -1)
        self._groups = np.argsort(members.ravel()) // members.shape[1]
        inner = [np.c_[members.ravel(), random.permuted(members, axis=1).ravel()] for _ in range(5)]
        edges = np.vstack([*inner, random.integers(nodes, size=(nodes // 10, 2))])
        table = pd.DataFrame(edges[edges[:, 0] != edges[:, 1]], columns=["source", "target"])
        table.to_parquet(self.stack.folder / f"data/{self.name}.parquet")

    def write(self, **settings):
        super().write(**{"input": {"path": f"../data/{self.name}.parquet"}, **settings})

    def is_right(self):
        labels = pd.read_parquet(self.latest() / "labels.parquet")
        return adjusted_rand_score(self._groups[labels["node"]], labels["cluster"]) > 0.999
