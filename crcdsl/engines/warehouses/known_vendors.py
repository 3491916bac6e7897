"""The databases that crcdsl knows, by the name that a dialect or a driver gives."""

from crcdsl.engines.warehouses.duck import DUCKDB
from crcdsl.engines.warehouses.mysql import MySql
from crcdsl.engines.warehouses.postgres import POSTGRES
from crcdsl.engines.warehouses.sqlite import SQLITE
from crcdsl.engines.warehouses.untested import Oracle, Redshift, SqlServer
from crcdsl.engines.warehouses.vendor import Vendor

_KNOWN = {
    "duckdb": DUCKDB,
    "postgresql": POSTGRES,
    "sqlite": SQLITE,
    "mariadb": MySql("MariaDB"),
    "mysql": MySql("MySQL"),
    "mssql": SqlServer("SQL Server"),
    "oracle": Oracle("Oracle"),
    "redshift": Redshift("Redshift"),
}


def vendor_named(name: str) -> Vendor:
    return _KNOWN.get(name.lower()) or Vendor(name)
