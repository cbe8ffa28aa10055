"""Files of traffic data: recordings, tables, measured flows and profiles."""
