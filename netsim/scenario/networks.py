"""From a scenario's [topology] table to a network."""

from dataclasses import fields, replace
from pathlib import Path

from netsim.engine.layout import Layout
from netsim.scenario.document import GENERATOR_KEYS
from netsim.scenario.schema import Link, Topology
from netsim.topology import Network, generate
from netsim.topology.links import LINK_KINDS
from netsim.topology.listing import Listing, ReadOptions, list_graph
from netsim.topology.reader import list_file, list_topohub


def build_network(topology: Topology, seed: int, sites: int | None = None) -> tuple[Network, object]:
    """The network, connected or not, and the coordinator that it or the scenario names."""
    reading = {field.name: getattr(topology, field.name) for field in fields(ReadOptions)}
    reading["header"] = topology.header_row
    options = ReadOptions(**reading)
    graph = topology.graph
    if topology.kind:
        settings = {key: value for key in GENERATOR_KEYS[1:] if (value := getattr(topology, key)) is not None}
        chosen_seed = seed if topology.seed is None else topology.seed
        graph = generate(topology.kind, topology.sites or sites or 1, chosen_seed, **settings)
    if topology.file:
        listing = list_file(Path(topology.file), options)
    elif topology.topohub:
        listing = list_topohub(topology.topohub)
    elif topology.edges is not None:
        listing = Listing("topology.edges", from_file=False, directed=True)
        for edge in topology.edges:
            listing.nodes |= {edge.source: {}, edge.target: {}}
            listing.add_link(edge.source, edge.target, _stated(edge))
    else:
        listing = list_graph(graph, "topology.graph")
    network = Network(listing, options, {name: getattr(topology, name) for name in LINK_KINDS})

    for index, link in enumerate(topology.links):
        network.change_link((link.source, link.target), _stated(link), f"topology.links.{index}")
    if topology.compute_rate or topology.node_bandwidth:
        for name, spec in network.nodes.items():
            network.nodes[name] = replace(
                spec,
                compute_rate=spec.compute_rate or topology.compute_rate,
                bandwidth_up=spec.bandwidth_up or topology.node_bandwidth,
                bandwidth_down=spec.bandwidth_down or topology.node_bandwidth,
            )
    for given, change in topology.nodes.items():
        values = {key: value for key, value in change if value is not None}
        name = network.find(given, f"topology.nodes.{given}")
        if both := values.pop("bandwidth", None):
            values = {"bandwidth_up": both, "bandwidth_down": both} | values
        if change.router is not None:
            values["site"] = not change.router
        network.nodes[name] = replace(network.nodes[name], **values)
    implied = None if graph is None else graph.graph.get("coordinator")
    return network, implied if topology.coordinator is None else topology.coordinator


def _stated(link: Link) -> dict[str, object]:
    return {key: value for key, value in link if value is not None and key not in ("source", "target")}


def build_layout(topology: Topology, seed: int, sites: int | None, router_may_coordinate: bool) -> Layout:
    network, coordinator = build_network(topology, seed, sites)
    network.require_connected(topology.largest_component)
    layout = Layout(network, coordinator)
    if coordinator is None and router_may_coordinate and len(layout.running) < len(layout.names):
        return Layout(network, layout.names[layout.router.center(range(len(layout.names)))])
    return layout
