// Starts Swagger UI on the service's own description. Its validator is on another host, and is off.

globalThis.SwaggerUIBundle({
  url: "openapi.json",
  domNode: document.body.appendChild(document.createElement("main")),
  validatorUrl: null,
});
