"""NTCIP 1207 ramp meters, and NTCIP 1209 detector zones, over SNMP. Only `snmp.py` needs pysnmp."""
