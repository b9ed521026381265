"""Jupyter's settings, on Binder and for `gelca lab`: the app is at /gelca/, and in the launcher."""

import sys

c = get_config()  # noqa: F821

c.ServerProxy.servers = {
    "gelca": {
        # Jupyter checks who asks. The page's origin is then Jupyter's own, which is not known here.
        "command": [sys.executable, "-m", "gelca_nb", "app", "--port", "{port}", "--allow-origin", "*"],
        "timeout": 600,  # the first start compiles the model
        "launcher_entry": {"title": "gelca-nb app"},
    }
}
c.LabApp.news_url = None
c.LabApp.check_for_updates_class = "jupyterlab.NeverCheckForUpdate"
