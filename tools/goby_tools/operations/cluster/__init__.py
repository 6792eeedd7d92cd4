"""--scheduler: the jobs that local workers would get go to those of Dask."""
