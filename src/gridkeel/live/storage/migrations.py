"""The database's format. Each script leads from one version to the next, so a released one never changes."""

APPLICATION_ID = 0x676B656C  # "gkel"

# Times are seconds from 1970, and `body` is JSON.
MIGRATIONS = (
    """
    CREATE TABLE documents (key TEXT PRIMARY KEY, body TEXT NOT NULL, until_s REAL) WITHOUT ROWID;
    CREATE TABLE measurements (time_s REAL PRIMARY KEY, body TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE series (key TEXT, step INTEGER, value REAL NOT NULL, PRIMARY KEY (key, step)) WITHOUT ROWID;
    CREATE TABLE ledger (step INTEGER PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE plans (time_s REAL NOT NULL, body TEXT NOT NULL);
    CREATE TABLE commands (time_s REAL NOT NULL, body TEXT NOT NULL);
    CREATE TABLE offers (id TEXT NOT NULL UNIQUE, is_open INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE TABLE alerts (time_s REAL NOT NULL, body TEXT NOT NULL);
    CREATE TABLE actions (time_s REAL NOT NULL, body TEXT NOT NULL);
    """,
    "-- Each state is stored under its kind in the site file, and no longer under the name of its class.\n",
)
