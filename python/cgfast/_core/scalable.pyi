from typing import Any

CAPSULES: dict[str, dict[str, Any]]
