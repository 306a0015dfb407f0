"""Reads the entries of Celery beat. The name keeps these modules apart from those of the app."""
