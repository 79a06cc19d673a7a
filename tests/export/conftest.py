import pytest

from export.named_town import deploy_named_town, evaluate_moved_unit
from export.odd_runs import plan_odd_run
from export.street_runs import deploy_street_run, plan_street_run


@pytest.fixture(scope="session")
def odd_run(tmp_path_factory):
    return plan_odd_run(tmp_path_factory.mktemp("odd"))


@pytest.fixture(scope="session")
def street_run(tmp_path_factory):
    return plan_street_run(tmp_path_factory.mktemp("street"))


@pytest.fixture(scope="session")
def deployed_run(tmp_path_factory):
    return deploy_street_run(tmp_path_factory.mktemp("deployed"))


@pytest.fixture(scope="session")
def town_run(tmp_path_factory):
    return deploy_named_town(tmp_path_factory.mktemp("named"))


@pytest.fixture(scope="session")
def moved_run(town_run, tmp_path_factory):
    return evaluate_moved_unit(town_run, tmp_path_factory.mktemp("moved"))
