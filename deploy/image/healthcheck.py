"""The image's health check, since it has no curl. Exits with 0 if /healthz answers 200."""

import os
import sys
from http.client import HTTPConnection, HTTPException

try:
    # Unlike urllib, this ignores the proxy variables that Docker may set.
    connection = HTTPConnection(f"127.0.0.1:{os.environ.get('GRIDVERDICT_METRICS_PORT') or 9464}", timeout=5)
    connection.request("GET", "/healthz")
    answer = connection.getresponse()
except (OSError, HTTPException) as error:
    sys.exit(f"no answer from /healthz: {error}")
print(answer.read().decode().strip())
sys.exit(0 if answer.status == 200 else 1)
