"""Polled tags and their history."""

from fastapi import APIRouter

router = APIRouter(tags=["tags"])
