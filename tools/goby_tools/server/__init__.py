"""Serves archives by htsget, with a page that shows them in igv.js. `Viewer` does so from Python."""

from goby_tools.server.viewer import Viewer

__all__ = ["Viewer"]
