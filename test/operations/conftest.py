import itertools

import pytest

from estate import confine, furnish
from support.postgres import Database
from support.program import Program

numbers = itertools.count()


@pytest.fixture(scope="session")
def furnished(cluster, tmp_path_factory):
    with cluster.create_database("furnished", "prepared") as database:
        furnish(database, Program(tmp_path_factory.mktemp("furnish"), database))
        confine(database)
    return database.name


@pytest.fixture
def db(cluster, furnished):
    """Here it has a history, and the reader "customer", who is confined to Harbour."""
    with cluster.create_database(f"furnished_{next(numbers)}", furnished) as database:
        yield database
    with Database(cluster, "postgres") as admin:
        admin.run(f"DROP DATABASE {database.name} (FORCE)")
