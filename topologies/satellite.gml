# Four made-up field stations that reach their base through a geostationary satellite, with slow uplinks.
graph [
  directed 1
  node [ id 0 label "satellite" router 1 ]
  node [ id 1 label "base" ]
  node [ id 2 label "north" ]
  node [ id 3 label "east" ]
  node [ id 4 label "south" ]
  node [ id 5 label "west" ]
  edge [ source 0 target 1 latency "125 ms" bandwidth "50 Mbit/s" ]
  edge [ source 0 target 2 latency "135 ms" bandwidth "2 Mbit/s" ]
  edge [ source 2 target 0 latency "135 ms" bandwidth "64 kbit/s" ]
  edge [ source 0 target 3 latency "135 ms" bandwidth "2 Mbit/s" ]
  edge [ source 3 target 0 latency "135 ms" bandwidth "64 kbit/s" ]
  edge [ source 0 target 4 latency "135 ms" bandwidth "2 Mbit/s" ]
  edge [ source 4 target 0 latency "135 ms" bandwidth "64 kbit/s" ]
  edge [ source 0 target 5 latency "135 ms" bandwidth "2 Mbit/s" ]
  edge [ source 5 target 0 latency "135 ms" bandwidth "64 kbit/s" ]
]
