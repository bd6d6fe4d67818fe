"""Modbus profiles."""

from fastapi import APIRouter

router = APIRouter(tags=["profiles"])
