/** How a command reaches Ethereum: it sends its transaction with a key, or prints it unsigned for a multisig. */
import { type Command, Option } from 'commander'
import { privateKeyToAddress } from 'viem/accounts'
import { readText } from '../../config/files.ts'
import { settingsOf } from '../../daemon/ethereum/deployment.ts'
import { connectExecution, type Execution } from '../../daemon/ethereum/execution.ts'
import { EndpointError } from '../../daemon/ethereum/http.ts'
import { type Receipt, simulate, type Transaction, transact } from '../../daemon/ethereum/transact.ts'
import { toEthHex } from '../../protocol/bytes.ts'
import { InvalidInputError } from '../../protocol/errors.ts'
import type { Call } from '../../protocol/registry/records.ts'
import * as schema from '../../protocol/schema.ts'
import { stripSpace } from '../../protocol/text.ts'
import type { Address, EthHex } from '../../protocol/units.ts'
import { printJson, tell } from '../output.ts'

/** The options that {@link withSending} and {@link withRegistry} add. */
export interface SendOptions {
  executionUrl?: string
  keyFile?: string
  unsigned?: boolean
  registry?: string
}

/** Adds the option that names an execution node. */
export function withEndpoint(command: Command): Command {
  return command.addOption(
    new Option('--execution-url <url>', 'an Ethereum JSON-RPC endpoint').env('BSAD_EXECUTION_URL'),
  )
}

/** Adds the options of a command that makes a transaction. No flag takes a key, since others can read flags. */
export function withSending(command: Command): Command {
  return withEndpoint(command)
    .option(
      '--key-file <file>',
      "the sender's private key in hex, or - for standard input (else BSAD_ETHEREUM_KEY)",
    )
    .addOption(
      new Option('--unsigned', 'print the transaction for a multisig, and send nothing').conflicts('keyFile'),
    )
}

/** Adds the option that names the registry. */
export function withRegistry(command: Command): Command {
  return command.addOption(new Option('--registry <address>', "the registry's address").env('BSAD_REGISTRY'))
}

/** An Ethereum address that was typed as `what`. */
export function parseAddress(text: string | undefined, what: string): Address {
  return schema.parse(schema.address, text, what)
}

/** The registry that the options name. */
export function registryOf(options: SendOptions): Address {
  return parseAddress(options.registry, '--registry')
}

/** The execution node that the options name. */
export function executionOf(options: SendOptions): Execution {
  const url = stripSpace(options.executionUrl ?? '')
  if (!url)
    throw new InvalidInputError('name an Ethereum endpoint with --execution-url or BSAD_EXECUTION_URL')
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw new InvalidInputError('--execution-url: must be an http:// or https:// URL')
  const execution = connectExecution(url, { timeoutMs: 60_000 })
  return {
    ...execution,
    call: (...request) =>
      execution.call(...request).catch((error) => {
        // The client's messages leave their subject to the caller.
        if (error instanceof EndpointError) error.message = `${new URL(url).origin} ${error.message}`
        throw error
      }),
  }
}

/** The private key that the options name. */
export async function keyOf({ keyFile }: SendOptions): Promise<EthHex> {
  const text = keyFile === undefined ? process.env.BSAD_ETHEREUM_KEY : await readText(keyFile, 4096)
  if (text === undefined)
    throw new InvalidInputError('give a key with --key-file or BSAD_ETHEREUM_KEY, or ask for --unsigned')
  const what = `the key in ${keyFile ?? 'BSAD_ETHEREUM_KEY'}`
  const key = toEthHex(schema.parse(schema.bytes(32), text, what))
  try {
    privateKeyToAddress(key)
  } catch {
    // The library's own message would show the key.
    throw new InvalidInputError(`${what} is not a secp256k1 private key`)
  }
  return key
}

/** Sends a transaction and gives its receipt, or with `--unsigned` prints it and gives nothing. */
export async function sendUnlessUnsigned(
  transaction: Transaction,
  options: SendOptions,
): Promise<Receipt | undefined> {
  if (options.unsigned)
    return void printJson({ to: transaction.to ?? null, value: '0', data: transaction.data })
  const execution = executionOf(options)
  return transact(execution, await keyOf(options), transaction, (hash) =>
    tell(`sent ${hash}; waiting for its block`),
  )
}

/**
 * Sends a governor's call of the registry and prints its receipt, or prints the call.
 * Printing needs no endpoint. With one, the call is first tried as the governor, before people gather to sign it.
 */
export async function sendOrPrint(
  call: Call,
  options: SendOptions,
  { asGovernor = true } = {},
): Promise<void> {
  if (!options.unsigned || options.executionUrl) {
    const execution = executionOf(options)
    // A call to an address with no code would succeed, and do nothing.
    const { governor } = await settingsOf(execution, call.to)
    if (options.unsigned && asGovernor) await simulate(execution, { ...call, from: governor })
  }
  const receipt = await sendUnlessUnsigned(call, options)
  if (receipt) printJson(receipt)
}
