"""Finding the user's own oracle by its name."""

import os
import pkgutil
import sys

from robustbench.core.errors import InputError


def import_oracle(reference: str) -> object:
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(f"--oracle must be module:function, not {reference!r}")
    # As under `python -m`, the working directory comes first, but only for the user's import:
    # a file there called select.py must not replace a module that the solver loads later.
    folder = os.getcwd()
    sys.path.insert(0, folder)
    try:
        return pkgutil.resolve_name(f"{module.removesuffix('.py').replace('/', '.')}:{name}")
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot load the oracle {reference!r}: {cause}") from None
    finally:
        sys.path.remove(folder)
        sys.path.append(folder)
