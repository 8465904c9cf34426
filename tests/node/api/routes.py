from bvc.node.api.routes import Api


def routes_of(node):
    """Each method and path, as OpenAPI writes it."""
    routes = Api(node._runtime).router().routes()
    return [(route.method, route.resource.canonical) for route in routes if route.method != "HEAD"]
