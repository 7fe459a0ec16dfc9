"""Joins the parts: an instance in, a result out."""
