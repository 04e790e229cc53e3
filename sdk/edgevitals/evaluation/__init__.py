"""Scoring readings against a contact sensor."""
