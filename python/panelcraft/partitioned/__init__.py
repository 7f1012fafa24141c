"""Rows that lie in the partitions of a Dask graph.

The estimators see stand-ins for a sample's rows, ids and columns. Each holds a `Call` that makes the real thing in one
partition, so whatever sums over rows runs the in-memory code in every partition and merges the answers in a tree.
"""
