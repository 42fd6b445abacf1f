"""What only programs written for an earlier release use. Nothing else in the package imports from here.

`names` lists the former modules and names, and `importer` makes them work. The other modules hold code that the
package itself no longer calls.
"""
