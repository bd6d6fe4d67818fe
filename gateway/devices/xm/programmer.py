"""An XM unit as a deployment sees it."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from compiler.codes.image import Image, build_image, flip_toggle, readdress
from compiler.model.project import Dialect, Network, ParameterValue, Project
from compiler.readers.source import pack_source
from gateway.devices.protocols import Identity, Mode, NothingSent, Transport, Verified
from gateway.devices.xm.archive import check_tftp_path, store_archive
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.link import NoConnection
from gateway.devices.xm.transports import make_transport
from gateway.devices.xm.value_writer import XmValueWriter
from gateway.devices.xm.vendor_archive import archive_for


def client_at(client: XmClient, host: str) -> XmClient:
    endpoint = replace(client.endpoint, host=host)
    return XmClient(endpoint, client.model, timing=client.timing, guards=client.guards, clock=client.clock)


@dataclass(frozen=True, slots=True)
class XmProgrammer:
    driver: XmClient
    transport_name: str
    dialect: Dialect
    binary: bool

    @property
    def host(self) -> str:
        return self.driver.endpoint.host

    @property
    def transport(self) -> Transport:
        return make_transport(self.transport_name, self.driver)

    @property
    def atomic(self) -> bool:
        return self.transport.atomic

    def at(self, host: str) -> "XmProgrammer":
        return replace(self, driver=client_at(self.driver, host))

    async def identify(self) -> Identity:
        details = await self.driver.network_details()
        return Identity(details.mac, Network(details.address, details.mask, details.router))

    async def require_model(self) -> None:
        await self.driver.require_model()

    def build(
        self,
        source: Project | Image,
        network: Network,
        parameters: Mapping[str, ParameterValue],
        unit: str = "",
        secrets: Mapping[str, str] | None = None,
    ) -> Image:
        if isinstance(source, Image):
            return readdress(source, network)
        return build_image(
            source,
            network,
            dialect=self.dialect,
            binary=self.binary,
            parameters=parameters,
            unit=unit,
            secrets=secrets or {},
        )

    async def distinguish(self, image: Image, others: Sequence[Image]) -> Image:
        """The checksum is an XOR. A login must never take the old program for the new one."""
        if image.checksum is None:
            return image
        taken = any(other.checksum == image.checksum for other in others)
        return flip_toggle(image) if taken or await self.may_hold(image.checksum) else image

    async def probe(self, image: Image, *, try_file_path: bool) -> float:
        await self.transport.probe()
        if try_file_path and self.transport_name == "tftp":
            await check_tftp_path(self.driver)
        return self.transport.duration(image)

    async def send(self, image: Image) -> None:
        await self.transport.send(image)

    async def verify(self, image: Image) -> Verified | None:
        return await self.transport.holds(image)

    async def may_hold(self, checksum: int | None) -> bool:
        return checksum is None or (await self.driver.login(checksum)).program_matches

    async def set_mode(self, mode: Mode) -> Mode:
        try:
            return await (self.driver.run() if mode is Mode.RUN else self.driver.stop())
        except NoConnection as error:
            raise NothingSent(str(error)) from error

    async def store_source(self, source: Mapping[str, bytes], image: Image) -> None:
        archive = await asyncio.to_thread(lambda: archive_for(source, image) or pack_source(source))
        await store_archive(self.driver, archive)

    def writer(self, project: Project, device_id: int) -> XmValueWriter:
        return XmValueWriter(self.driver, project, device_id)
