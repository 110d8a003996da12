"""Keep every test's caches out of the home folder, and make the property-based tests repeatable."""

import os
import tempfile
from pathlib import Path

# Before the libraries are imported, since they read these once. Subprocesses inherit them. The folder outlives a run,
# so that Numba need not compile again; Pint's cache is off unless asked for.
_ROOT = Path(__file__).parent.parent
_CACHE = _ROOT / ".tests_cache" if os.access(_ROOT, os.W_OK) else Path(tempfile.mkdtemp())
for _variable in ("MPLCONFIGDIR", "NUMBA_CACHE_DIR", "HYPOTHESIS_STORAGE_DIRECTORY", "XDG_CACHE_HOME"):
    (_CACHE / _variable.lower()).mkdir(parents=True, exist_ok=True)
    os.environ[_variable] = str(_CACHE / _variable.lower())

from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")
