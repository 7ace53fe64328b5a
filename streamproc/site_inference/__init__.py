"""Writing a site file from data: from files, or from some seconds of a broker's messages."""

from streamproc.site_inference.draft import SiteDraft
from streamproc.site_inference.from_files import draft_from_files
from streamproc.site_inference.plugins import choose_plugins
from streamproc.site_inference.writing import site_text

__all__ = ["SiteDraft", "choose_plugins", "draft_from_files", "site_text"]
