/** What the TO and an AO's operator do by hand to bring an AO into service. */
import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { generatePrivateKey, type PrivateKeyAccount, privateKeyToAccount } from 'viem/accounts'
import { governance } from '../daemon/api/methods.ts'
import { connectBeacon } from '../daemon/ethereum/beacon.ts'
import { approveVersion } from '../plugins/ao-relay/methods.ts'
import * as ao from '../protocol/api/oracle.ts'
import { toEthHex } from '../protocol/bytes.ts'
import { verifyIdentity } from '../protocol/enclave/attested.ts'
import { combineCheckpoints, signCheckpoint } from '../protocol/enclave/checkpoint.ts'
import type { ImageConfig } from '../protocol/enclave/image-config.ts'
import { governanceCalls } from '../protocol/registry/calls.ts'
import type { Address, Seconds, XOnlyKey } from '../protocol/units.ts'
import type { Chains } from './chains.ts'
import { type Enclave, measure } from './enclave.ts'
import type { Node } from './node.ts'
import { waitFor } from './wait.ts'

const versionLife: Seconds = 365 * 86_400

const signers = { count: 3, threshold: 2 }

const writeJson = (file: string, value: unknown): Promise<void> =>
  writeFile(file, `${JSON.stringify(value, null, 2)}\n`)

/** Keys that no node holds, each in a file as `bsad oracle new-signer` writes it. */
async function newSigners(directory: string): Promise<PrivateKeyAccount[]> {
  await mkdir(directory, { recursive: true, mode: 0o700 })
  const keys = Array.from({ length: signers.count }, generatePrivateKey)
  for (const [index, key] of keys.entries())
    await writeFile(join(directory, `${index + 1}.key`), `${key}\n`, { mode: 0o600 })
  return keys.map((key) => privateKeyToAccount(key))
}

/**
 * The TO lists the image's version, and two of its three offline signers sign a checkpoint into `checkpointFile`.
 * Beside that go `image.json` and `checkpoint-signers/`.
 */
export async function publishRelease(
  { ethereum, contracts }: Chains,
  checkpointFile: string,
): Promise<ImageConfig> {
  const { chainId, registry } = contracts
  const { chain, checkpoint: root } = ethereum
  const accounts = await newSigners(join(dirname(checkpointFile), 'checkpoint-signers'))
  const config: ImageConfig = {
    version: 2,
    chain,
    registry,
    checkpointSigners: accounts.map(({ address }) => address.toLowerCase() as Address).sort(),
    checkpointThreshold: signers.threshold,
  }
  await writeJson(join(dirname(checkpointFile), 'image.json'), config)
  const expiry = Math.floor(Date.now() / 1000) + versionLife
  await contracts.govern(governanceCalls.setVersion(registry, { pcr0: measure({ config }).pcr0, expiry }))

  const beacon = connectBeacon(ethereum.beaconUrl, { timeoutMs: 60_000 })
  const { data } = (await beacon.ask({ kind: 'bootstrap', root })) as {
    data: { header: { beacon: { slot: string } } }
  }
  const slot = Number(data.header.beacon.slot)
  const block = { chainId, registry, genesisValidatorsRoot: chain.genesisValidatorsRoot, slot, root }
  const parts = await Promise.all(
    accounts
      .slice(0, signers.threshold)
      .map((account) => signCheckpoint(block, (hash) => account.sign({ hash: toEthHex(hash) }))),
  )
  await writeJson(
    checkpointFile,
    await combineCheckpoints([{ version: 2, ...block, signatures: [] }, ...parts]),
  )
  return config
}

/** The operator approves the image. The TO then waits for the AO's key, verifies its attestation and lists it. */
export async function acceptOracle(
  { contracts, nitro }: Chains,
  { node, enclave }: { node: Node; enclave: Enclave },
): Promise<XOnlyKey> {
  const { pcr0, pcr1 } = enclave
  await waitFor(`${node.name} to approve its image`, () => node.call(approveVersion, { pcr0, pcr1 }))
  const { attestation } = await waitFor(`the key of ${node.name}`, () => node.call(ao.identity, {}))
  const { versions } = await node.call(governance, {})
  const { key } = verifyIdentity(attestation, {
    ...contracts,
    versions,
    root: nitro.root,
    pcr8: enclave.pcr8,
  })
  await contracts.govern(governanceCalls.acceptOracle(contracts.registry, { key, attestation }))
  return key
}
