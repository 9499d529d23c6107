"""The operator's page, which `vabo serve` opens. Needs the `web` extra, and is not public."""

from botorch_vabo._extras import needs_extra

with needs_extra("web"):
    # Starlette and the figures would miss these only when a form is sent or a figure drawn.
    import matplotlib
    import python_multipart

    from botorch_vabo.web._app import create_app
    from botorch_vabo.web._drive import Drive
    from botorch_vabo.web._guards import Access
    from botorch_vabo.web._server import Server
    from botorch_vabo.web._source import Log, Snapshot, Source
