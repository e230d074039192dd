import { readFile } from 'node:fs/promises'
import { cookieFileOf } from '../config/rpc.ts'
import { summarizeKeys } from '../daemon/keys/summary.ts'
import type { Devnet } from './devnet.ts'
import type { Node } from './node.ts'

async function describeNode(node: Node): Promise<object> {
  const { url, token, configFile, dataDir, logFile, pid, keys } = node
  const roles = Object.keys(node.config.plugins)
  return {
    ...{ roles, url, token, cookieFile: cookieFileOf(dataDir), configFile, dataDir, logFile, pid },
    ...(await summarizeKeys(keys.signer, 'regtest', roles)),
    mnemonic: keys.mnemonic,
  }
}

/** The content of `devnet.json`: endpoints, credentials, addresses and process ids. Its secrets guard nothing of value. */
export async function describeDevnet(devnet: Devnet): Promise<object> {
  const { bitcoind, ethereum, contracts, market, nitro, oracles } = devnet
  const [user, password] = (await readFile(bitcoind.cookieFile, 'utf8')).trim().split(':')
  const nodes = [devnet.to, ...oracles.map(({ node }) => node), devnet.depositor]
  const { rpcUrl, zmqUrl, cookieFile, pid } = bitcoind
  const { executionUrl, beaconUrl, checkpoint, pids, accounts, chain, config } = ethereum
  const { chainId, registry, token } = contracts
  return {
    version: 1,
    pid: process.pid,
    bitcoin: { rpcUrl, zmqUrl, cookieFile, user, password, wallet: 'devnet', pid },
    ethereum: { chainId, executionUrl, beaconUrl, checkpoint, pids, accounts, chain, config },
    contracts: {
      registry,
      token,
      governor: accounts[0]?.address,
      market: market.address,
      adapter: market.adapter,
    },
    nitro: {
      root: nitro.root,
      authority: nitro.authority,
      kms: { port: nitro.kms.port, ca: nitro.kms.ca },
      aws: nitro.aws,
    },
    oracles: oracles.map(({ key, node, enclave: { socket, pid, pcr0, pcr1, pcr8 } }) => ({
      key,
      node: node.name,
      enclave: { socket, pid, pcr0, pcr1, pcr8 },
    })),
    nodes: Object.fromEntries(
      await Promise.all(nodes.map(async (node) => [node.name, await describeNode(node)])),
    ),
  }
}
