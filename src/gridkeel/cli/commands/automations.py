import sys

from gridkeel.cli.app import app
from gridkeel.cli.options import Overrides, SiteFile
from gridkeel.cli.output import open_site
from gridkeel.errors import InputError


@app.command()
def automations(site: SiteFile, overrides: Overrides = None) -> None:
    """Print the Home Assistant automations that hand devices back when gridkeel goes silent."""
    from ruamel.yaml import YAML

    from gridkeel.live.home_assistant.automation import automations

    if not (found := automations(open_site(site, overrides))):
        raise InputError(f"{site}: no device is commanded through Home Assistant. Give one `modes` or `hand_back`.")
    yaml = YAML()
    yaml.version, yaml.width = (1, 1), 120  # Home Assistant's version, in which a bare `off` is no text
    yaml.dump(found, sys.stdout, transform=lambda text: text.partition("---\n")[2])
