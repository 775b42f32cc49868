"""What the two services' pages and the HTML report share."""

from tieline_service.web.document import PLOTLY, SHARED, content_policy, html_document
from tieline_service.web.routes import docs_routes, page_routes

__all__ = ["PLOTLY", "SHARED", "content_policy", "docs_routes", "html_document", "page_routes"]
