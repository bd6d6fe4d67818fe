"""Adoption, archives and diagnosis."""

from fastapi import APIRouter

router = APIRouter(tags=["takeover"])
