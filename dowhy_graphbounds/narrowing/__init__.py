"""Letting the data rule graphs out of a class: ``graphs=``. Start at `narrow`."""
